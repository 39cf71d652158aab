"""The cylinder of smart_wave.py in plain DOLFINx: submeshes, assembled forms, BDF2, Newton and MUMPS.

python dolfinx_wave.py cylinder.msh --dt 0.01 --T 0.45
"""

import argparse
import time

import dolfinx_solver  # noqa: F401
import numpy as np
import ufl
from dolfinx import fem, io, mesh
from dolfinx.fem.petsc import NonlinearProblem
from mpi4py import MPI

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("mesh")
parser.add_argument("--dt", type=float, default=0.01)
parser.add_argument("--T", type=float, default=0.45)
args = parser.parse_args()

data = io.gmsh.read_from_msh(args.mesh, MPI.COMM_SELF)
domain, cells, facets = data.mesh, data.cell_tags, data.facet_tags
tag = {name: group.tag for name, group in data.physical_groups.items()}
parts = [mesh.create_submesh(domain, 3, cells.find(tag[name]))[:2] for name in ("cytosol", "er")]
parts.append(mesh.create_submesh(domain, 2, facets.find(tag["erm"]))[:2])
cytosol, er, erm = (fem.functionspace(part, ("Lagrange", 1)) for part, _ in parts)

# Each facet of the ER membrane as (cell, local facet, cell, local facet), with the cytosol on the "+" side.
domain.topology.create_connectivity(2, 3)
pairs = fem.compute_integration_domains(fem.IntegralType.interior_facet, domain.topology, facets.find(tag["erm"]))
pairs = pairs.reshape(-1, 4)
flipped = np.isin(pairs[:, 0], cells.find(tag["er"]))
pairs[flipped] = pairs[flipped][:, [2, 3, 0, 1]]
rule = {"quadrature_degree": 3}
dx = ufl.Measure("dx", domain, subdomain_data=cells, metadata=rule)
ds = ufl.Measure("ds", domain, subdomain_data=facets, metadata=rule)
dS = ufl.Measure("dS", domain, subdomain_data=[(1, pairs.ravel())], metadata=rule)(1)

spaces = [cytosol, cytosol.clone(), er, erm, erm.clone(), erm.clone()]
now, last, before = ([fem.Function(space) for space in spaces] for _ in range(3))
for functions in (now, last, before):
    for function, value in zip(functions, (0.05, 37, 250, 0.994, 1.5721e-7, 5.6625e-3), strict=True):
        function.x.array[:] = value
v = ufl.TestFunctions(ufl.MixedFunctionSpace(*spaces))
change = [(3 * a - 4 * b + c) / (2 * args.dt) for a, b, c in zip(now, last, before, strict=True)]  # from rest
stimulus = fem.Constant(domain, 0.0)

ca, free, store = now[:3]
binding = 27 * ca * free - 16.65 * (40 - free)
F = sum(
    ((change[k] + loss) * v[k] + d * ufl.dot(ufl.grad(now[k]), ufl.grad(v[k]))) * dx(tag[home])
    for k, (d, loss, home) in enumerate([(220, binding, "cytosol"), (20, binding, "cytosol"), (220, 0, "er")])
)
F -= (0.0045 * (1000 - ca) - 37.6 * ca / (1.8 + ca) - 8.5 * ca**2 / (0.06**2 + ca**2)) * v[0] * ds(tag["side"])
F -= stimulus * v[0] * ds(tag["left"])
c, e, (c1, o2, c2) = ca("+"), store("-"), (gate("+") for gate in now[3:])
release = (0.829468 * (1 - c1 - c2) + 0.038) * (e - c) - 11000 * c / ((0.18 + c) * e)
F += release * (v[2]("-") - v[0]("+")) * dS
o1 = 1 - c1 - o2 - c2
for k, rate in enumerate((28.8 * o1 - 1500 * c**4 * c1, 1500 * c**3 * o1 - 385.9 * o2, 1.75 * o1 - 0.1 * c2), start=3):
    F += (change[k]("+") - rate) * v[k]("+") * dS

options = {"snes_linesearch_type": "basic", "snes_rtol": 1e-5, "snes_error_if_not_converged": True}
options |= {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
maps = [to_parent for _, to_parent in parts]
problem = NonlinearProblem(
    ufl.extract_blocks(F), now, petsc_options_prefix="wave_", petsc_options=options, entity_maps=maps
)
weights = fem.assemble_vector(fem.form(ufl.TestFunction(cytosol) * ufl.dx)).array

start, means = time.perf_counter(), []
for step in range(1, round(args.T / args.dt) + 1):
    s = (step * args.dt - 0.2) / 0.1
    stimulus.value = 240 * np.exp(1 - 1 / (1 - s * s)) if s * s < 1 - 1e-9 else 0
    problem.solve()
    for a, b, old in zip(now, last, before, strict=True):
        old.x.array[:], b.x.array[:] = b.x.array, a.x.array
    means.append(weights @ ca.x.array / weights.sum())
print(
    f"stepping={time.perf_counter() - start} steps={step} peak={max(means)} t_peak={(np.argmax(means) + 1) * args.dt}"
)
