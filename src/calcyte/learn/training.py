"""From recordings to a gate: what is held out, and what is reported. The optimising is in `fitting`."""

import sys
from collections.abc import Iterable
from dataclasses import replace
from importlib.util import find_spec
from itertools import groupby

import numpy as np

from calcyte.errors import ModelError
from calcyte.learn.gates import LearnedGate, gate_from
from calcyte.learn.networks import Layers
from calcyte.learn.recordings import Recording, whole
from calcyte.learn.response import responses
from calcyte.learn.storage import Trained


def train(
    recordings: Recording | Iterable[Recording],
    *,
    hidden: int = 1,
    updates: int = 4000,
    seed: int = 0,
    progress: bool = True,
) -> LearnedGate:
    """Learn a smooth ODE that holds at any step, through whole rollouts at mixed step sizes.

    A network of calcium gives the rates between a closed state, an open one and the hidden ones.
    The gate starts at its own equilibrium, so each recording should start at rest.

    Args:
        hidden: Further closed states. With none the gate cannot adapt or inactivate slowly.
        updates: Steps of the optimiser, each on up to 32 recordings.
        progress: Show a bar, and the error on the held-out tenth of the recordings.
    """
    states, updates = 2 + whole(hidden, "hidden", 0), whole(updates, "updates", 1)
    data = _Split(recordings, seed)
    from calcyte.learn.fitting import fit_rates

    ca = np.concatenate([recording.ca for recording in data.shown])
    knee = float(np.median(ca[ca > 0]) / 10)
    layers = fit_rates(data.shown, states, data.ca_range, knee, updates, data.rng, progress)
    return data.judged("rates", {"states": states, "knee": knee}, layers, progress)


def train_one_step(
    recordings: Recording | Iterable[Recording], *, epochs: int = 100, seed: int = 0, progress: bool = True
) -> LearnedGate:
    """Learn Gurung and Guan's network as it is: 3-200-64-16-1, ReLU, Adam, batches of 640, a one-step loss.

    It is good only near the step at which the recordings were sampled.
    """
    epochs = whole(epochs, "epochs", 1)
    data = _Split(recordings, seed)
    from calcyte.learn.fitting import fit_one_step

    layers = fit_one_step(data.shown, epochs, data.rng, progress)
    start = float(np.mean([recording.p[0] for recording in data.shown]))
    return data.judged("one-step", {"start": start}, layers, progress)


class _Split:
    """The recordings that training is shown, and the tenth that judges it. A lone one gives up its last fifth."""

    def __init__(self, recordings: Recording | Iterable[Recording], seed: int) -> None:
        given = list(recordings) if isinstance(recordings, Iterable) else [recordings]
        if not given or not all(isinstance(one, Recording) for one in given):
            raise ModelError("Training takes one or more of learn.Recording(t, ca, p), as learn.read_csv(path) gives.")
        if not (find_spec("jax") and find_spec("optax")):
            raise ModelError("Training a gate needs JAX and Optax. Run: pip install 'calcyte[learn]'")
        self.rng = np.random.default_rng(whole(seed, "seed", 0))
        if len(given) > 1:
            mixed, held = [given[k] for k in self.rng.permutation(len(given))], max(1, len(given) // 10)
            self.shown, self._held, self._seen = mixed[held:], mixed[:held], 0
        else:
            (only,), seen = given, len(given[0].t) * 4 // 5
            if seen < 4:
                raise ModelError(f"A lone recording of {len(only.t)} samples is too short to train on. Give more.")
            self.shown, self._held, self._seen = [Recording(only.t[:seen], only.ca[:seen], only.p[:seen])], given, seen
        low, high = min(one.ca.min() for one in self.shown), max(one.ca.max() for one in self.shown)
        if low == high:
            raise ModelError(
                f"Calcium is {low:g} µM throughout what is not held out, so its effect cannot be learned. "
                "Add recordings in which it varies."
            )
        self.ca_range = (float(low), float(high))

    def judged(self, kind: str, settings: dict[str, float], layers: Layers, progress: bool) -> LearnedGate:
        if not all(np.isfinite(weights + biases).all() for weights, biases in layers):
            raise ModelError("Training diverged. Check that the recordings are in s and µM, or try another seed.")
        trained = Trained(kind, self.ca_range, 0.0, settings, layers)
        # Judged as it will be run: by NumPy, and not by the coarser steps that training takes.
        gate, misses = gate_from(trained), []
        for _, alike in groupby(sorted(self._held, key=lambda one: len(one.t)), key=lambda one: len(one.t)):
            t, ca, p = np.swapaxes([(one.t, one.ca, one.p) for one in alike], 0, 1)
            misses.append((responses(gate, t, ca) - p)[:, self._seen :].ravel())
        error = float(np.sqrt(np.mean(np.concatenate(misses) ** 2)))
        if progress:
            where = "the recording's last fifth" if self._seen else f"{len(self._held)} of the recordings"
            print(f"RMS error of P on {where}, held out: {error:.2g}", file=sys.stderr)
        return gate_from(replace(trained, held_out_error=error))
