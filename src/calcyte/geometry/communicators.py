"""MPI has only so many communicators, 2,048 in MPICH, and each DOLFINx mesh holds some until it is freed."""

import gc
from typing import Any

from mpi4py import MPI

from calcyte.errors import GeometryError

_FOR_A_MESH = 32  # more than DOLFINx needs to make one, with its function spaces
_lasting: list[MPI.Intracomm] = [MPI.COMM_WORLD, MPI.COMM_SELF]


def lasting(comm: Any) -> MPI.Intracomm:
    """A communicator of the same ranks that is never freed. There is one for each set of ranks.

    Results keep it, so that they need not keep a mesh. PETSc's objects are made on it too, since one that is dropped
    on several ranks waits on its communicator for `PETSc.garbage_cleanup`, and is lost if that goes first.
    """
    for known in _lasting:
        if known.Compare(comm) in (MPI.IDENT, MPI.CONGRUENT):
            return known
    _lasting.append(comm.Dup())
    return _lasting[-1]


def make_room_for_a_mesh(comm: MPI.Comm) -> None:
    """DOLFINx would abort the process if it found no communicator."""
    if not _has_room(comm):
        gc.collect()
        if not _has_room(comm):
            raise GeometryError(
                "MPI has no communicators left for another mesh, because too many geometries or simulations are "
                "still in use. Keep only their results, which hold no mesh."
            )


def _has_room(comm: MPI.Comm) -> bool:
    taken: list[MPI.Comm] = []
    try:
        while len(taken) < _FOR_A_MESH:
            taken.append(comm.Dup())
    except MPI.Exception:
        return False
    finally:
        for one in taken:
            one.Free()
    return True
