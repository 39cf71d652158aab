"""All that a stepper knows of what it solves."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, Literal, Protocol

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy import sparse

type Part = Literal["all", "all but gates", "transport"]
type Bounds = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
"""The least and greatest value of something over each of some spans of time."""


class Signals(Protocol):
    switches: list[Bounds]  # conditions: 0 is false and 1 is true
    waveforms: list[Bounds]
    instants: list[float]  # further switches, whose times are known


class Blocks(Protocol):
    """Of this rank's unknowns. Any of them may be empty."""

    def reduce(self, operation: np.ufunc, values: np.ndarray, empty: float = 0.0) -> np.ndarray:
        """Each block to one value, along the last axis."""

    def spread(self, per_block: np.ndarray) -> np.ndarray:
        """One value for each block, repeated for all its unknowns."""


class Border(Protocol):
    """A part of low rank that belongs to a matrix, and is not in it. `solve` is with the matrix alone."""

    def prepare(self, solve: Callable[[np.ndarray], np.ndarray]) -> None:
        """For each new matrix."""

    def solve(self, b: np.ndarray, solve: Callable[[np.ndarray], np.ndarray]) -> np.ndarray: ...


class Jacobian(Protocol):
    matrix: PETSc.Mat
    changing: sparse.csr_array  # this rank's share of it, ghosts included, but for steady transport and the limiter

    @property
    def border(self) -> Border | None: ...

    def update(self, shift: float, t: float, u: np.ndarray, extra: np.ndarray | None = None) -> None:
        """Make `matrix` equal to `shift · M - ∂F/∂u`, for the unknowns, plus an `extra` diagonal where not held."""

    def update_ledger(self, t: float, u: np.ndarray) -> None:
        """Take the state for `ledger` alone. The rest is of no use until the next `update`."""

    def steady(self) -> PETSc.Mat:
        """The part of `matrix` that is steady transport. It is only to be read."""

    def graphs(self) -> Iterator[tuple[list[int], PETSc.Mat]]:
        """Blocks that share their nodes, and a matrix that is the more negative the more two of those are coupled."""

    def with_ghosts(self, owned: np.ndarray) -> np.ndarray:
        """A value for each row of `changing`, from those of the unknowns. It lasts until the next call."""

    def overlooked(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """What `matrix` misses of the change in the limiter's term between two states."""

    def ledger(self, change: np.ndarray) -> np.ndarray:
        """The ledger's rows of ∂F/∂u, times a change of the unknowns."""

    def turnover(self, u: np.ndarray) -> np.ndarray:
        """The same with the magnitudes of both: the gross rates, of which the ledger's are what is left."""

    def gross(self, u: np.ndarray) -> np.ndarray:
        """By how much each unknown would change in the step of `matrix`, if none of its rates cancelled."""

    def diagonals(self, shift: float, t: float, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The diagonal of `matrix`, and the one that it would have at another state."""

    def local_modes(self, t: float, u: np.ndarray, ignored: np.ndarray | None) -> tuple[np.ndarray, np.ndarray, float]:
        """Some blocks; matrices A, B and C on them, at each of some of this rank's nodes; and the least κ.

        A disturbance there grows by `A + √κ B - κ C`, where κ is 0 if it is uniform and 1 if it is as fine as the mesh.
        The nodes of the unknowns that are `ignored` are left out.
        """

    def balance(self, b: np.ndarray, x: np.ndarray, floors: np.ndarray) -> None:
        """Shift each block of x, in proportion to `|x| + floors`, until its rows of `matrix x = b` hold in sum.

        A window has no need of it, since its totals are balanced at its seam.
        """


class Hazards(Protocol):
    """What a step might overlook."""

    @property
    def nonlinear(self) -> np.ndarray:
        """For each block, whether a value far below its peak may still matter to some rate."""

    @property
    def self_amplifying(self) -> np.ndarray:
        """For each block, whether it may grow back from any trace."""

    @property
    def has_roots(self) -> bool:
        """Whether F has a slope that grows without bound near zero."""

    @property
    def is_sharp(self) -> bool:
        """Whether F has landmarks: thresholds, peaks, poles or roots."""

    def skips_landmarks(
        self, times: np.ndarray, weights: np.ndarray, vectors: np.ndarray, slack: np.ndarray, instant: float
    ) -> bool:
        """Whether a step through the four evenly spaced states `weights @ vectors` passes more than its ends show.

        Changes below each block's `slack` do not count, nor do times below an `instant`.
        """

    def hold_ramps(self, t: float, u: np.ndarray, ahead: Callable[[], np.ndarray]) -> bool:
        """Let F go on along the slope of each rounded jump that this state is on, or about to be by what lies `ahead`.

        Returns whether there is any.

        The stages of a step overshoot. Beyond so narrow a ramp they would find nothing that leads back to it.
        """

    def release_ramps(self) -> Callable[[], None]:
        """Returns what holds them again."""


class ChannelSet(Protocol):
    """Clusters of channels of one kind. `sensed` is by species, cluster and time, summed over the ranks."""

    name: str
    acts: bool  # whether F depends on which are open
    counts: list[int]
    schedules: list[Any]  # for each cluster None, or pairs of a time and an open count
    states: list[str]
    transitions: list[tuple[str, str]]
    open: tuple[str, ...]
    subunits: int
    needed: int
    has_sign: np.ndarray  # for each species that it senses

    def rates(self, times: np.ndarray, sensed: np.ndarray) -> np.ndarray:
        """By transition, cluster and time."""

    def chances(self, times: np.ndarray, sensed: np.ndarray) -> np.ndarray:
        """Of starting in each state; by state, cluster and time."""

    def levels(self, times: np.ndarray, sensed: np.ndarray) -> np.ndarray:
        """What the event log notes, by cluster and time."""


class Problem(Protocol):
    """A state vector has `size` unknowns in blocks, and then a ledger on which nothing depends."""

    comm: MPI.Intracomm
    size: int
    length: int  # with the ledger
    names: list[str]  # of the blocks
    starts: np.ndarray  # of the blocks, and the end of the last
    typical: np.ndarray  # the size of each block's values, or zero if it is not known
    has_sign: np.ndarray  # for each block, whether zero is a value like any other, as it is for a voltage
    families: list[list[int]]  # blocks that are measured in one currency
    dimension: int  # of the space through which the unknowns are coupled
    width: int  # the most blocks that move through one part of that space
    lumped: bool  # whether M is diagonal
    mass_diagonal: np.ndarray
    is_singular: bool  # whether M is zero for some unknowns that are not held, which then follow the others at once
    is_divisible: bool  # whether it has windows
    is_window: bool
    has_changing_transport: bool
    has_limiter: bool  # a stiff, nonlinear term of F that keeps diffusion from going below zero

    @property
    def blocks(self) -> Blocks: ...

    @property
    def held_rows(self) -> np.ndarray:
        """The unknowns whose values are given. M is zero there."""

    @property
    def hazards(self) -> Hazards: ...

    def resize(self, levels: np.ndarray, peaks: np.ndarray, roots: float, jumps: np.ndarray) -> None:
        """Round off F's roots and jumps within these tolerances, for blocks of these sizes. Zero leaves a jump."""

    def fit_limiter(self, t: float, u: np.ndarray, signed: np.ndarray) -> None:
        """To a step from this state. It leaves the blocks that are `signed` alone."""

    def residual(self, t: float, u: np.ndarray) -> np.ndarray:
        """F(t, u)."""

    def gross(self, t: float, u: np.ndarray) -> np.ndarray:
        """For each unknown, the sum of the magnitudes of the terms of F."""

    def time_derivative(self, t: float, u: np.ndarray) -> np.ndarray:
        """∂F/∂t."""

    def mass(self, u: np.ndarray) -> np.ndarray:
        """M u."""

    def jacobian(self, of: Part = "all") -> Jacobian:
        """Of all of F, or of the part that an IMEX step treats implicitly."""

    def constrain(self, t: float, u: np.ndarray) -> None:
        """Set the held unknowns."""

    def failures(self) -> list[str]:
        """The errors that the user's own functions have raised on any rank, each of which made a NaN."""

    def check(self, t: float, u: np.ndarray) -> None:
        """Raise if the equations make no sense at this state."""

    def recentre(self, levels: np.ndarray) -> None:
        """Keep round-off in F small for states in which each block is near its level."""

    def window(self, chosen: np.ndarray) -> "Window":
        """The problem at the nodes of the unknowns that a mask marks. It must mark all the unknowns there."""

    def nearest(self, costs: np.ndarray, limit: float) -> np.ndarray:
        """For each unknown, the least sum of another's cost and the distance from there, but at most `limit`.

        A distance is the root of the time in which transport covers it.
        """

    def sources(self) -> np.ndarray:
        """A mask of the unknowns at the nodes where a discrete channel is open."""


class Cell(Problem, Protocol):
    """The whole of what is simulated."""

    @property
    def gate_rows(self) -> np.ndarray:
        """The unknowns that `relax_gates` solves for."""

    def relax_gates(self, shift: float, t: float, u: np.ndarray, past: np.ndarray) -> None:
        """Solve `shift · M (u - past) = F(t, u)` for those unknowns that can be done node by node."""

    @property
    def channels(self) -> Sequence[ChannelSet]: ...

    def sense(self, u: np.ndarray) -> list[np.ndarray]:
        """For each set of channels, this rank's share of what each cluster senses. It is linear in u."""

    def signals(self) -> Signals:
        """What depends on time."""


class Window(Problem, Protocol):
    """A part of a larger problem, with a rim of held unknowns around it. Its ledger begins with that problem's."""

    origin: np.ndarray  # where each unknown stands in the larger problem
    fixed: np.ndarray  # which are held there too, by the model itself

    @property
    def volumes(self) -> np.ndarray:
        """The amount that each unknown stands for, at a value of 1."""

    def depths(self, limit: float) -> np.ndarray:
        """The distance of each free unknown from the rim, if it is beside that or within `limit`; else infinity."""

    @property
    def stoichiometry(self) -> np.ndarray:
        """What each block gains by each entry of the ledger."""

    def follow(self, values: Callable[[float], np.ndarray], slopes: Callable[[float], np.ndarray]) -> None:
        """Take the held unknowns and their slopes from these functions of time."""

    def refresh(self) -> None:
        """Take in which channels are open and which ramps are held in the larger problem."""
