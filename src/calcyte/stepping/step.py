"""One step, with the polynomial that joins its ends."""

from dataclasses import dataclass

import numpy as np

from calcyte.stepping.control.timeline import Segment


@dataclass(frozen=True)
class Step:
    """Within it the state is `u + θ v₁ + θ (1 - θ) (v₂ + θ v₃ + …)`, for θ from 0 to 1."""

    segment: Segment
    start: float
    length: float
    vectors: np.ndarray  # u, v₁, v₂, …
    new: np.ndarray

    def time(self, theta: float) -> float:
        """As the model sees it."""
        return self.segment.inside(self.start + theta * self.length)

    def weights(self, theta: np.ndarray) -> np.ndarray:
        """Of the vectors, in a row for each θ."""
        weights = theta[:, None] ** np.arange(len(self.vectors))
        weights[:, 2:] = weights[:, 1:-1] * (1 - theta[:, None])
        return weights

    def state(self, theta: float) -> np.ndarray:
        return np.dot([1, theta, *(theta**n * (1 - theta) for n in range(1, len(self.vectors) - 1))], self.vectors)

    def slope(self, theta: float, rows: slice = slice(None)) -> np.ndarray:
        """The derivative of the state by time."""
        weights = [1, *(theta ** (n - 1) * (n - (n + 1) * theta) for n in range(1, len(self.vectors) - 1))]
        return np.dot(weights, self.vectors[1:, rows]) / self.length
