"""The 3D cylinder of peers/smart_wave.py, to its peak, on one core: calcyte beside SMART and plain DOLFINx.

All three use Gmsh's mesh at h = 0.1, and steps that keep the peak within 1 % of its limit on that mesh.
"""

import argparse
import os
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import HERE, cylinder_model, limit, measure

T_END, SMART_DT, SMART_STEPS = 0.42, 0.002, 8


def write_mesh(path):
    import gmsh

    gmsh.initialize()
    for key, value in {"General.Terminal": 0, "Mesh.MeshSizeMin": 0.1, "Mesh.MeshSizeMax": 0.1}.items():
        gmsh.option.setNumber(key, value)
    outer, inner = (gmsh.model.occ.addCylinder(0, 0, 0, 0, 0, 10, radius) for radius in (0.4, 0.15))
    gmsh.model.occ.fragment([(3, outer)], [(3, inner)])
    gmsh.model.occ.synchronize()
    for number, (dim, tag) in enumerate(gmsh.model.getEntities(3) + gmsh.model.getEntities(2), start=1):
        _, _, z0, x1, _, z1 = gmsh.model.getBoundingBox(dim, tag)
        names = (
            ("er", "cytosol") if dim == 3 else ("erm", "side") if z1 - z0 > 5 else (None, "left" if z1 < 5 else None)
        )
        if name := names[x1 > 0.3]:
            gmsh.model.addPhysicalGroup(dim, [tag], number, name)
    gmsh.model.mesh.generate(3)
    gmsh.write(str(path))
    gmsh.finalize()


def ours(mesh, rtol, with_limit):
    import calcyte as cc

    simulation = cc.Simulation(cylinder_model(), cc.geometry.read(mesh), cc.Rosenbrock(rtol))
    result = simulation.run(T_END, np.linspace(0, T_END, 85))
    print(result.statistics)
    print(f"stepping={result.statistics.seconds['stepping']} steps={result.statistics.steps}")
    print(f"peak={result.mean('ca').max()} matrices={result.statistics.factorisations}")
    if with_limit:
        print(f"limit={limit(simulation)}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--smart", default=os.environ.get("SMART_PYTHON"), help="the Python that peers/install.sh made")
    parser.add_argument("--only", nargs=2, metavar=("MESH", "RTOL"), help="run calcyte alone")
    parser.add_argument("--limit", action="store_true", help="with --only, also time the limit of a step")
    args = parser.parse_args()
    if args.only:
        return ours(args.only[0], float(args.only[1]), args.limit)

    with tempfile.TemporaryDirectory() as folder:
        mesh = Path(folder, "cylinder.msh")
        write_mesh(mesh)
        tight = measure(sys.executable, __file__, "--only", mesh, 1e-3, "--limit")  # it fills the caches too
        calcyte = measure(sys.executable, __file__, "--only", mesh, 0.1)
        by_hand = [sys.executable, HERE / "peers" / "dolfinx_wave.py", mesh, "--dt", 0.01]
        measure(*by_hand, "--T", 0.01)
        plain = measure(*by_hand, "--T", T_END)

    print(
        f"{'Cylinder, to its peak':<36}{'steps':>6}{'peak':>9}{'stepping':>10}{'process':>10}{'memory':>10}{'ratio':>8}"
    )

    def row(name, steps, peak, stepping, seconds, megabytes):
        cost = f"{stepping:>8.1f} s{seconds:>8.1f} s{megabytes:>7.0f} MB{seconds / calcyte.seconds:>8.1f}"
        print(f"{name:<36}{steps:>6.0f}{peak:>9}{cost}", flush=True)

    for name, run in (("calcyte, rtol = 0.1", calcyte), ("DOLFINx by hand, BDF2, dt = 0.01", plain)):
        error = f"{run.figure('peak') / tight.figure('peak') - 1:+.2%}"
        row(name, run.figure("steps"), error, run.figure("stepping"), run.seconds, run.megabytes)
    print(f"The limit of calcyte's stepping is {calcyte.figure('matrices') * tight.figure('limit'):.2f} s.")
    if not args.smart:
        return print("SMART is left out. Install it with peers/install.sh, and pass --smart or set SMART_PYTHON.")
    # Its first steps, at rest, take the fewest Newton iterations: the projection favours SMART.
    command = [args.smart, HERE / "peers" / "smart_wave.py", "--dim", 3, "--fast", "--dt", SMART_DT, "--T"]
    measure(*command, SMART_DT)
    smart = measure(*command, SMART_STEPS * SMART_DT)
    step, steps = smart.figure("wall_ms_per_step") / 1000, T_END / SMART_DT
    seconds = smart.seconds + (steps - SMART_STEPS) * step
    row(f"SMART, projected from {SMART_STEPS} steps", steps, "", steps * step, seconds, smart.megabytes)


if __name__ == "__main__":
    main()
