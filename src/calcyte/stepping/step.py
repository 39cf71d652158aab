"""One step, with the polynomial that joins its ends."""

from dataclasses import dataclass

import numpy as np

from calcyte.stepping.control.timeline import Segment


@dataclass(frozen=True)
class Step:
    """Within it the state is `u + θ v₁ + θ (1 - θ) (v₂ + θ v₃)`, for θ from 0 to 1."""

    segment: Segment
    start: float
    length: float
    vectors: np.ndarray  # u, v₁, and as many of the others as the method has
    new: np.ndarray

    def time(self, theta: float) -> float:
        """As the model sees it."""
        return self.segment.inside(self.start + theta * self.length)

    def part(self, t: float) -> float:
        """The θ of a time."""
        return (t - self.start) / self.length

    def of(self, vectors: np.ndarray) -> "Step":
        """Over the same span, with other vectors."""
        return Step(self.segment, self.start, self.length, vectors, vectors[0] + vectors[1])

    def state(self, theta: float) -> np.ndarray:
        rest = theta * (1 - theta)
        return np.dot((1, theta, rest, theta * rest)[: len(self.vectors)], self.vectors)

    def slope(self, theta: float, rows: slice = slice(None)) -> np.ndarray:
        """The derivative of the state by time."""
        factors = np.array((1, 1 - 2 * theta, theta * (2 - 3 * theta))[: len(self.vectors) - 1])
        return np.dot(factors / self.length, self.vectors[1:, rows])


def weights(count: int, theta: np.ndarray) -> np.ndarray:
    """Of a step's vectors, in a row for each θ."""
    found = theta[:, None] ** np.arange(count)
    found[:, 2:] = found[:, 1:-1] * (1 - theta[:, None])
    return found
