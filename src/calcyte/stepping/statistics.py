"""What a run did, and where its time went."""

from collections import defaultdict
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any


class _Stopwatch:
    __slots__ = ("_name", "_seconds", "_start")

    def __init__(self, seconds: dict[str, float], name: str) -> None:
        self._seconds, self._name = seconds, name

    def __enter__(self) -> None:
        self._start = perf_counter()

    def __exit__(self, *error: object) -> None:
        self._seconds[self._name] += perf_counter() - self._start


@dataclass
class Statistics:
    """Counts for a run, and `seconds` by task on this rank. Print it for a summary."""

    unknowns: int = 0
    steps: int = 0
    rejections: int = 0
    meshes: int = 0  # made by adapting
    factorisations: int = 0  # or preconditioners set up
    solves: int = 0
    iterations: int = 0  # of the linear solver; none with a direct one
    seconds: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    windows: int = 0  # that took short steps of their own, within a long step of the rest
    work: float = 0.0  # of the default stepper, in steps of the whole cell

    def timing(self, task: str) -> _Stopwatch:
        return _Stopwatch(self.seconds, task)

    def snapshot(self) -> dict[str, Any]:
        return vars(self) | {"seconds": dict(self.seconds)}

    def restore(self, saved: dict[str, Any]) -> None:
        vars(self).update(saved, seconds=defaultdict(float, saved.get("seconds", {})))

    def __str__(self) -> str:
        method = f"{self.iterations / self.solves:.1f} iterations each" if self.iterations else "direct"
        parts = {task: self.seconds[task] for task in ("rates", "Jacobian", "preconditioner", "solves")}
        parts["other"] = self.seconds["stepping"] - sum(parts.values())
        extras = "".join(
            f", {task} {self.seconds[task]:.2f} s" for task in ("channels", "adapting") if self.seconds[task] > 0.005
        )
        extras += f" for {self.meshes} meshes" if self.meshes else ""
        windows = f"{self.windows} windows, the work of {self.work:.0f} whole steps, " if self.windows else ""
        return (
            f"{self.unknowns} unknowns, {self.steps} steps, {self.rejections} rejected, "
            f"{windows}{self.factorisations} matrices, {self.solves} linear solves ({method})\n"
            f"set-up {self.seconds['set-up']:.2f} s, output {self.seconds['output']:.2f} s, "
            f"stepping {self.seconds['stepping']:.2f} s ({', '.join(f'{k} {v:.2f}' for k, v in parts.items())}){extras}"
        )
