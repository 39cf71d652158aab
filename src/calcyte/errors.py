"""What calcyte raises and warns about."""


class CalcyteError(Exception):
    """Base of every error that a user can cause. It is raised on every rank."""


class ModelError(CalcyteError):
    """A declaration that does not describe a solvable model."""


class GeometryError(CalcyteError):
    """A shape or mesh file that cannot be used, or that lacks what the model names."""


class SolverError(CalcyteError):
    """A run that blew up or did not converge."""


class OutputError(CalcyteError):
    """A result folder that cannot be written or read."""


class CalcyteWarning(UserWarning):
    """Something that may make an answer wrong, but does not stop the run."""
