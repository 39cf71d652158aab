"""Rosenbrock methods as data, in the form of Hairer and Wanner that needs no product with J:

    (M / (γ h) - J) kᵢ = F(t + αᵢ h, u + Σ aᵢⱼ kⱼ) + M Σ cᵢⱼ kⱼ / h + γᵢ h ∂F/∂t
    u(t + h) = u + Σ mᵢ kᵢ

The tests check each tableau's order, and that of its dense output.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

type Row = Sequence[float] | np.ndarray
type Rows = Sequence[Row]


class Tableau:
    """`a` and `c` are the rows below the diagonal. `error` weighs the stages into the error estimate.

    The dense output is `u + θ Σ mᵢ kᵢ + θ (1 - θ) Σₙ θⁿ Σ denseₙᵢ kᵢ`. Without published weights
    for it, those of second order are worked out.
    """

    def __init__(
        self,
        order: int,
        gamma: float,
        a: Rows,
        c: Rows,
        m: Row,
        error: Row,
        dense: Rows = (),
    ) -> None:
        self.order, self.gamma = order, gamma
        self.a, self.c = _triangle(a), _triangle(c)
        self.m, self.error = np.array(m, dtype=float), np.array(error, dtype=float)
        gammas = np.linalg.inv(np.eye(len(m)) / gamma - self.c)
        self.gammas = gammas.sum(axis=1)
        self.alphas = self.a @ self.gammas
        self.dense = np.array(dense, dtype=float) if dense else self._second_order_dense(gammas)
        self.polynomial = np.vstack([self.m, self.dense])
        self._integrals = self.polynomial @ gammas
        moves = [False, *np.diff(self.a, axis=0).any(axis=1)]  # whether a stage is at a state of its own
        self.stages = list(zip(moves, self.alphas.tolist(), self.gammas.tolist(), strict=True))

    def ledger(
        self, h: float, rates: np.ndarray, drift: np.ndarray, stages: np.ndarray, follow: Callable[[np.ndarray], Any]
    ) -> np.ndarray:
        """The polynomial of amounts on which nothing depends, from their `rates` at each stage and their `drift`.

        `follow` is their rows of the Jacobian, times a change of the unknowns.
        """
        given = self._integrals @ (rates + np.outer(h * self.gammas, drift))
        return h * (given + [follow(np.dot(weights, stages)) for weights in self._integrals])

    def reach(self, rtol: float) -> float:
        """The greatest h·|λ| at which a mode that grows or turns is followed to a tolerance."""
        sizes = np.geomspace(1e-7, 1, 141)
        z = np.outer([1, 1j], sizes)
        stages = np.zeros((*z.shape, len(self.m)), dtype=complex)
        for i in range(len(self.m)):
            stages[..., i] = (z * (1 + stages @ self.a[i]) + stages @ self.c[i]) / (1 / self.gamma - z)
        return float(sizes[np.logical_and.accumulate(abs(stages @ self.error).max(axis=0) <= rtol)].max(initial=1e-7))

    def _second_order_dense(self, gammas: np.ndarray) -> np.ndarray:
        betas = self.a @ gammas + gammas
        stiff = np.linalg.inv(betas)
        # Orders 1 and 2; and, as far as there are stages, the same for components that are very stiff.
        conditions = [np.ones(len(betas)), betas.sum(axis=1), stiff @ self.alphas**2, stiff.sum(axis=1)]
        targets = [0, -0.5, -1, 0]
        count = max(n for n in range(2, 5) if np.linalg.matrix_rank(conditions[:n], tol=1e-9) == n)
        return (np.linalg.lstsq(conditions[:count], targets[:count])[0] @ np.linalg.inv(gammas))[None]


def _triangle(rows: Rows) -> np.ndarray:
    matrix = np.zeros((len(rows) + 1, len(rows) + 1))
    for i, row in enumerate(rows, start=1):
        matrix[i, :i] = row
    return matrix


def _rodas4(a: Rows, c: Rows, dense: Rows) -> Tableau:
    """The last two stages of these methods are both at the end of the step, and differ by its error."""
    return Tableau(4, 0.25, [*a, [*a[-1], 1]], c, [*a[-1], 1, 1], [0, 0, 0, 0, 0, 1], dense)


def _from_classical(
    order: int, alphas: Rows, gamma: float, gammas: Rows, b: Sequence[float], embedded: Sequence[float]
) -> Tableau:
    """From the coefficients as they are usually printed, which multiply J."""
    inverse = np.linalg.inv(_triangle(gammas) + gamma * np.eye(len(b)))
    a, c = ([row[:i] for i, row in enumerate(matrix) if i] for matrix in (_triangle(alphas) @ inverse, -inverse))
    return Tableau(order, gamma, a, c, np.dot(b, inverse), np.subtract(b, embedded) @ inverse)


def _ros3p() -> Tableau:
    """Lang and Verwer (2001). Their error estimate is zero for every linear problem, so ours takes a fourth stage.

    That stage is at the new solution. The estimate is the one mix of stages that in which both kinds of
    third-order term have the weight 0.1, as in 0.1 (hλ)³ for u' = λu, and lower ones none.
    """
    gamma = 1 / 2 + 3**0.5 / 6
    c32, m2 = (0.5 / gamma - 2) / gamma, (2 / 3 - 1 / (6 * gamma)) / gamma
    m = [(1 + m2) / gamma, m2, 1 / (3 * gamma)]
    a: Rows = [[1 / gamma], [1 / gamma, 0], m]
    c: Rows = [[-(gamma**-2)], [(c32 - 1) / gamma, c32], [0, 0, 0]]
    gammas = np.linalg.inv(np.eye(4) / gamma - _triangle(c))
    betas = _triangle(a) @ gammas + gammas
    powers = [np.linalg.matrix_power(betas, n).sum(axis=1) for n in (0, 1, 2)]
    alphas = _triangle(a) @ gammas.sum(axis=1)
    error = np.linalg.solve([*powers, alphas**2], [0, 0, 0.1, 0.1]) @ np.linalg.inv(gammas)
    return Tableau(3, gamma, a, c, [*m, 0], error)


_ROS2 = 1 + 0.5**0.5
_GAMMA = 0.435866521508459

TABLEAUX = {
    # Dekker and Verwer. It keeps its order with any matrix in place of J.
    "ros2": _from_classical(2, [[1]], _ROS2, [[-2 * _ROS2]], [0.5, 0.5], [1, 0]),
    "ros3p": _ros3p(),
    # Roche.
    "rowda3": Tableau(
        3,
        _GAMMA,
        a=[[1.605996252195329], [1.605996252195329, 0]],
        c=[[0.8874044410657823], [23.98747971635035, 5.263722371562130]],
        m=[2.236727045296589, 2.250067730969645, -0.209251404439032],
        error=[2.236727045296589 - 2.059356167645941, 2.250067730969645 - 0.1694014319346527, -0.209251404439032],
    ),
    # Rang and Angermann (2005): a W-method, of order 3 with any matrix in place of J.
    "ros34pw2": _from_classical(
        3,
        alphas=[[0.87173304301691801], [0.84457060015369423, -0.11299064236484185], [0, 0, 1]],
        gamma=_GAMMA,
        gammas=[
            [-0.87173304301691801],
            [-0.90338057013044082, 0.054180672388095326],
            [0.24212380706095346, -1.2232505839045147, 0.54526025533510214],
        ],
        b=[0.24212380706095346, -1.2232505839045147, 1.545260255335102, _GAMMA],
        embedded=[0.37810903145819369, -0.096042292212423178, 0.5, _GAMMA / 2],
    ),
    # Sandu and others (1997).
    "rodas3": Tableau(3, 0.5, [[0], [2, 0], [2, 0, 1]], [[4], [1, -1], [1, -1, -8 / 3]], [2, 0, 1, 1], [0, 0, 0, 1]),
    # Hairer and Wanner (1996).
    "rodas4": _rodas4(
        a=[
            [1.544],
            [0.9466785280815826, 0.2557011698983284],
            [3.314825187068521, 2.896124015972201, 0.9986419139977817],
            [1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895],
        ],
        c=[
            [-5.6688],
            [-2.430093356833875, -0.2063599157091915],
            [-0.1073529058151375, -9.594562251023355, -20.47028614809616],
            [7.496443313967647, -10.24680431464352, -33.99990352819905, 11.7089089320616],
            [
                8.083246795921522,
                -7.981132988064893,
                -31.52159432874371,
                16.31930543123136,
                -6.058818238834054,
            ],
        ],
        dense=[
            [
                10.12623508344586,
                -7.487995877610167,
                -34.80091861555747,
                -7.992771707568823,
                1.025137723295662,
                0,
            ],
            [
                -0.6762803392801253,
                6.087714651680015,
                16.43084320892478,
                24.76722511418386,
                -6.594389125716872,
                0,
            ],
        ],
    ),
    # Steinebach (2020), made to keep its order on parabolic problems.
    "rodas4p2": _rodas4(
        a=[
            [3],
            [0.906377755268814, -0.189707390391685],
            [3.758617027739064, 1.161741776019525, -0.849258085312803],
            [7.089566927282776, 4.573591406461604, -8.423496976860259, -0.959280113459775],
        ],
        c=[
            [-12],
            [-6.354581592719008, 0.338972550544623],
            [-8.575016317114033, -7.606483992117508, 12.22499765012482],
            [-5.888975457523102, -8.157396617841821, 24.805546872612922, 12.790401512796979],
            [
                -4.408651676063871,
                -6.692003137674639,
                24.625568527593117,
                16.627521966636085,
                -5.714285714285718,
            ],
        ],
        dense=[
            [
                -5.323528268423303,
                -10.042123754867493,
                17.175254928256965,
                -5.079931171878093,
                -0.016185991706112,
                0,
            ],
            [
                6.984505741529879,
                6.914061169603662,
                -0.849178943070653,
                18.104410789349338,
                -3.516963011559032,
                0,
            ],
        ],
    ),
}
