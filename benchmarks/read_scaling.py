"""How the time and memory of `geometry.read` grow from one mesh to one ten times larger.

Each file is read by a new process, which first reads a tiny one so that imports are not counted. Time is processor
time, and memory is the rise of the peak. On several ranks, both are the largest of any rank.
"""

import argparse
import itertools
import tempfile
from pathlib import Path

import meshio
import numpy as np
from common import measure, python_on

FORMATS = {
    "msh": {"file_format": "gmsh22", "binary": False},
    "inp": {},
    "mesh": {},
    "meshb": {},
    "xdmf": {},
    "vtu": {},
    "node": {},
    "xml": {},
}
READ = r"""
import re, sys, time
from pathlib import Path
from calcyte import echo, geometry

def megabytes(key):
    return int(re.search(key + r":\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024

geometry.read(sys.argv[1])
before, start = megabytes("VmRSS"), time.process_time()
cell = geometry.read(sys.argv[2])
seconds, rise = map(max, zip(*cell.comm.allgather((time.process_time() - start, megabytes("VmHWM") - before))))
echo(f"seconds={seconds} megabytes={rise}")
echo(f"volume={sum(map(cell.volume, cell.regions))}")
"""


def bar(side, length):
    """Blocks of 0.1 µm, each cut into six tetrahedra, in two regions."""
    shape = np.array([length, side, side])
    points = np.indices(shape + 1).reshape(3, -1).T / 10
    steps = np.array([(side + 1) ** 2, side + 1, 1])
    paths = np.array([np.cumsum([0, *order]) for order in itertools.permutations(steps)])
    cells = ((np.indices(shape).reshape(3, -1).T @ steps)[:, None, None] + paths).reshape(-1, 4)
    tags = 1 + (np.arange(len(cells)) >= len(cells) // 2)
    return meshio.Mesh(points, [("tetra", cells)], cell_data={"gmsh:physical": [tags]})


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=30_000, help="in the smaller mesh")
    parser.add_argument("--formats", nargs="+", choices=FORMATS, default=list(FORMATS))
    parser.add_argument("--ranks", type=int, default=1)
    options = parser.parse_args()
    side = round((options.cells / 6) ** (1 / 3))
    sizes = [(2, 2), (side, side), (side, 10 * side)]
    print(f"| Format | {6 * side**3} cells | {60 * side**3} cells | Time ratio | Memory ratio |\n|---|---|---|---|---|")
    for suffix in options.formats:
        with tempfile.TemporaryDirectory() as folder:
            tiny, *files = paths = [Path(folder, f"bar{index}.{suffix}") for index in range(3)]
            for path, size in zip(paths, sizes, strict=True):
                meshio.write(path, bar(*size), **FORMATS[suffix])
            runs = [measure(*python_on(options.ranks), "-c", READ, tiny, file, timeout=300) for file in files]
        assert np.allclose([run.figure("volume") for run in runs], np.array([1, 10]) * (side / 10) ** 3)
        small, large = (np.array([run.figure("seconds"), run.figure("megabytes")]) for run in runs)
        costs = [f"{seconds:.2f} s, {megabytes:.0f} MB" for seconds, megabytes in (small, large)]
        print(f"| .{suffix} |", " | ".join([*costs, *(f"{ratio:.1f}" for ratio in large / small)]), "|", flush=True)


if __name__ == "__main__":
    main()
