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
from calcyte.learn.recordings import Recording, recording_of, whole
from calcyte.learn.response import responses
from calcyte.learn.senses import CALCIUM, VOLTAGE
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

    A network of calcium, or of voltage, gives the rates between a closed state, an open one and the hidden ones.
    The gate starts at its own equilibrium, so each recording should start at rest.

    Args:
        hidden: Further closed states. With none the gate cannot adapt or inactivate slowly.
        updates: Steps of the optimiser, each on up to 32 recordings.
        progress: Show a bar, and the error on the held-out tenth of the recordings.
    """
    states, updates = 2 + whole(hidden, "hidden", 0), whole(updates, "updates", 1)
    data = _Split(recordings, seed)
    from calcyte.learn.fitting import fit_rates

    settings: dict[str, float] = {"states": states}
    if data.sense is CALCIUM:
        ca = np.concatenate([recording.ca for recording in data.shown])
        settings["knee"] = float(np.median(ca[ca > 0]) / 10)
    layers = fit_rates(data.shown, data.span, settings, updates, data.rng, progress)
    return data.judged("rates", settings, layers, progress)


def train_one_step(
    recordings: Recording | Iterable[Recording], *, epochs: int = 100, seed: int = 0, progress: bool = True
) -> LearnedGate:
    """Learn Gurung and Guan's network as it is: 3-200-64-16-1, ReLU, Adam, batches of 640, a one-step loss.

    It takes calcium alone, and is good only near the step at which the recordings were sampled.
    """
    epochs = whole(epochs, "epochs", 1)
    data = _Split(recordings, seed)
    if data.sense is VOLTAGE:
        raise ModelError("train_one_step learns gates of calcium only. For recordings of voltage, use learn.train.")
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
        sense = self.sense = given[0]._sense
        for k in (k for k, one in enumerate(given) if one._sense is not sense):
            raise ModelError(
                f"Recording 0 is of {sense.noun}, but recording {k} is of {given[k]._sense.noun}. "
                "A gate senses one of the two, so train a gate on each kind."
            )
        if not (find_spec("jax") and find_spec("optax")):
            raise ModelError("Training a gate needs JAX and Optax. Run: pip install 'calcyte[learn]'")
        self.rng = np.random.default_rng(whole(seed, "seed", 0))
        if len(given) > 1:
            mixed, held = [given[k] for k in self.rng.permutation(len(given))], max(1, len(given) // 10)
            if sense is VOLTAGE:  # a family of steps has each level once, so its two ends cannot be spared
                ends = min(mixed, key=lambda one: one.v.min()), max(mixed, key=lambda one: one.v.max())
                mixed.sort(key=lambda one: one in ends)
            self.shown, self._held, self._seen = mixed[held:], mixed[:held], 0
        else:
            (only,), seen = given, len(given[0].t) * 4 // 5
            if seen < 4:
                raise ModelError(f"A lone recording of {len(only.t)} samples is too short to train on. Give more.")
            first = recording_of(sense, only.t[:seen], only._level[:seen], only.p[:seen])
            self.shown, self._held, self._seen = [first], given, seen
        low, high = min(one._level.min() for one in self.shown), max(one._level.max() for one in self.shown)
        if low == high:
            raise ModelError(
                f"{sense.noun.capitalize()} is {low:g} {sense.unit} throughout what is not held out, so its effect "
                "cannot be learned. Add recordings in which it varies."
            )
        if sense is VOLTAGE and high - low < 1:
            raise ModelError(
                f"The voltage stays between {low:g} and {high:g} mV, too close to learn its effect. If these are "
                "volts, multiply them by 1000, or head their column `Voltage (V)`."
            )
        self.span = (float(low), float(high))

    def judged(self, kind: str, settings: dict[str, float], layers: Layers, progress: bool) -> LearnedGate:
        if not all(np.isfinite(weights + biases).all() for weights, biases in layers):
            raise ModelError(
                f"Training diverged. Check that the recordings are in s and {self.sense.unit}, or try another seed."
            )
        trained = Trained(kind, self.sense, self.span, 0.0, settings, layers)
        # Judged as it will be run: by NumPy, and not by the coarser steps that training takes.
        gate, misses = gate_from(trained), []
        for _, alike in groupby(sorted(self._held, key=lambda one: len(one.t)), key=lambda one: len(one.t)):
            t, levels, p = np.swapaxes([(one.t, one._level, one.p) for one in alike], 0, 1)
            misses.append((responses(gate, t, levels, self.sense) - p)[:, self._seen :].ravel())
        error = float(np.sqrt(np.mean(np.concatenate(misses) ** 2)))
        if progress:
            where = "the recording's last fifth" if self._seen else f"{len(self._held)} of the recordings"
            print(f"RMS error of P on {where}, held out: {error:.2g}", file=sys.stderr)
        return gate_from(replace(trained, held_out_error=error))
