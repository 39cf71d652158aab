"""Default PETSc options that the user's own override."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from petsc4py import PETSc

PREFIX = "calcyte_"


@contextmanager
def defaults(settings: Mapping[str, object]) -> Iterator[None]:
    """Add those that the user has not set, for as long as a solver takes to read them."""
    options = PETSc.Options(PREFIX)
    ours = [name for name in settings if name not in options]
    for name in ours:
        options[name] = settings[name]
    try:
        yield
    finally:
        for name in ours:
            del options[name]


def factorisation(prefix: str) -> dict[str, object]:
    """For PETSc's own LU. Its test for a zero pivot is absolute, and so would depend on the units."""
    ordering = "metisnd" if PETSc.Sys.hasExternalPackage("metis") else "qmd"
    return {f"{prefix}pc_factor_mat_ordering_type": ordering, f"{prefix}pc_factor_zeropivot": 1e-300}
