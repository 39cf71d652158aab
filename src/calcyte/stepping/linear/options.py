"""Default PETSc options, which the user's own override, and what becomes of those."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from petsc4py import PETSc

from calcyte.errors import SolverError

PREFIX = "calcyte_"


def chosen() -> dict[str, str]:
    """The user's options, without the prefix. Looking at them here does not count as reading them."""
    return dict(PETSc.Options(PREFIX).getAll())


def listed(options: Mapping[str, str]) -> str:
    return " ".join(f"-{PREFIX}{name} {value or ''}".strip() for name, value in options.items())


def unread_options() -> Iterator[str]:
    """A warning, if there are options that no solver has asked for."""
    if unread := {name: value for name, value in chosen().items() if not PETSc.Options().used(PREFIX + name)}:
        yield (
            f"Nothing has read the PETSc options {listed(unread)}. They are misspelt, or for a solver that was not "
            f"used. -{PREFIX}ksp_view shows the one that was."
        )


@contextmanager
def defaults(settings: Mapping[str, object]) -> Iterator[None]:
    """Add those that the user has not set, for as long as a solver takes to read them."""
    options = PETSc.Options(PREFIX)
    theirs = chosen()
    ours = [name for name in settings if name not in theirs]
    for name in ours:
        options[name] = settings[name]
    try:
        yield
    except PETSc.Error as error:
        if not theirs:
            raise
        raise SolverError(
            f"PETSc cannot set up a solver with {listed(theirs)}. Check these options.\n{error}"
        ) from error
    finally:
        for name in ours:
            del options[name]


def direct_solver(is_copied: bool, prefix: str = "", is_tree: bool = False) -> dict[str, object]:
    """PETSc's own LU, perhaps on a copy for each rank. Its absolute test for a zero pivot would depend on the units.

    Reversed, a search by breadth takes the gates of each node before it, and a tree from its tips. That fills nothing.
    """
    ordering = "rcm" if is_tree else "metisnd" if PETSc.Sys.hasExternalPackage("metis") else "qmd"
    factor = f"{prefix}{'redundant_' * is_copied}pc_factor_"
    method = "redundant" if is_copied else "lu"
    return {f"{prefix}pc_type": method, f"{factor}mat_ordering_type": ordering, f"{factor}zeropivot": 1e-300}
