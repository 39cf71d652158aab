"""The length unit of a mesh, which its file does not state."""

import numpy as np
from mpi4py import MPI

from calcyte.errors import GeometryError
from calcyte.geometry.building import arguments
from calcyte.geometry.building.arguments import Length
from calcyte.geometry.partition.slices import bounds_of, fetch
from calcyte.geometry.record import MeshRecord
from calcyte.parallel import warn_together

# Both the micro sign and the Greek mu are here: they look alike, and keyboards differ.
_MICRONS = {"m": 1e6, "cm": 1e4, "mm": 1e3, "um": 1.0, "\u00b5m": 1.0, "\u03bcm": 1.0, "nm": 1e-3}

# In µm. A neuron can be millimetres long, but its bulk is small. A spine in nm has a bulk of some hundreds.
_SHORTEST, _LONGEST, _BULKIEST = 0.05, 10_000, 150


def microns(unit: str | Length) -> float:
    if not isinstance(unit, str):
        return arguments.positive("length_unit", 1 * unit if hasattr(unit, "dimensionality") else unit)
    if unit not in _MICRONS:
        raise GeometryError(f"length_unit is {unit!r}. Give 'm', 'cm', 'mm', 'um', 'nm', or a Pint length.")
    return _MICRONS[unit]


def warn_of_odd_size(record: MeshRecord, scale: float, comm: MPI.Comm = MPI.COMM_SELF) -> None:
    length, bulk = float(np.ptp(bounds_of(comm, record.points), axis=0).max()), _bulk(record, comm)

    def is_plausible(factor: float) -> bool:
        return _SHORTEST <= length * factor <= _LONGEST and (record.dim == 1 or bulk * factor <= _BULKIEST)

    if not is_plausible(1):
        others = [
            f"length_unit={unit!r} would make it {length * _MICRONS[unit] / scale:.3g} µm"
            for unit in ("nm", "um", "mm", "m")
            if is_plausible(_MICRONS[unit] / scale)
        ]
        warn_together(
            comm,
            f"This mesh is {length:.3g} µm across, which is very {'small' if length < _SHORTEST else 'large'} for a "
            f"cell. Check its unit: {' and '.join(others) or 'give it as length_unit'}.",
        )


def _bulk(record: MeshRecord, comm: MPI.Comm) -> float:
    """Roughly the side of a cube or square as large as the mesh, from a sample of its cells."""
    count = comm.allreduce(len(record.cells))
    x = fetch(comm, record.points, record.cells[:: 1 + count // 20_000, : record.dim + 1])
    total = comm.allreduce(np.abs(np.linalg.det(x[:, 1:] - x[:, :1])).sum()) / (1, 2, 6)[record.dim - 1]
    return float(total / comm.allreduce(len(x)) * count) ** (1 / record.dim)
