"""The optimising. This module and `rollout` alone load JAX."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from tqdm import tqdm

from calcyte.learn import networks
from calcyte.learn.networks import Layers
from calcyte.learn.recordings import Recording
from calcyte.learn.rollout import rollout
from calcyte.learn.senses import CALCIUM

_ROLLOUTS, _WIDTH = 32, 16
_PAPER_SIZES, _PAPER_BATCH = (3, 200, 64, 16, 1), 640


def fit_rates(
    recordings: Sequence[Recording],
    span: tuple[float, float],
    settings: Mapping[str, float],
    updates: int,
    rng: np.random.Generator,
    progress: bool,
) -> Layers:
    sense, states = recordings[0]._sense, int(settings["states"])

    def loss(layers: Layers, t: Any, level: Any, p: Any, counts: Any) -> Any:
        found = rollout(networks.transition_rates(jnp, layers, level, sense, span, settings), t, states)
        # A miss counts for more where P is small, for there it decides whether a wave ignites.
        # The weight is from the model and not from the data, so that noise cannot bias the fit.
        weights = counts / jax.lax.stop_gradient(abs(found) + 0.01)
        # The root keeps the gradient's size as the fit improves, so that Adam does not stall.
        return jnp.sqrt(jnp.sum(weights * (found - p) ** 2) / jnp.sum(counts) + 1e-12)

    layers = networks.random_layers([1, _WIDTH, _WIDTH, states * (states - 1)], rng)
    # Start with all rates near a pace that the recordings can show: between their step and their length.
    pace = -np.mean([np.log([np.median(np.diff(np.unique(one.t))), np.ptp(one.t)]) for one in recordings])
    layers[0] = (3 * layers[0][0], rng.uniform(-2, 2, _WIDTH))  # spread the units' bends over the range
    layers[-1] = (layers[-1][0] / 10, layers[-1][1] + min(pace, np.log(networks.FASTEST[sense] / 10)) / networks.GAIN)
    schedule = optax.cosine_decay_schedule(1e-2, updates, alpha=0.003)
    optimiser = optax.chain(optax.clip_by_global_norm(1.0), optax.adam(schedule, b2=0.99))
    with jax.enable_x64(True):  # rates span ten decades
        return _descend(loss, layers, optimiser, _thinned(recordings, rng), updates, progress)


def _thinned(recordings: Sequence[Recording], rng: np.random.Generator) -> Iterator[Any]:
    """Batches by (column, sample, recording). Each rollout skips up to half of its samples, which mixes the steps."""
    tables = [np.array([one.t, one._level, one.p, np.ones(len(one.t))]) for one in recordings]
    length, size = max(len(one.t) for one in recordings), min(_ROLLOUTS, len(recordings))
    needed = [_needed(one) for one in recordings]
    while True:
        batch = np.zeros((4, length, size))
        for k, chosen in enumerate(rng.choice(len(tables), size, replace=False)):
            table = tables[chosen]
            kept = needed[chosen] | (rng.random(table.shape[1]) < rng.random())
            count = kept.sum()
            batch[:, :count, k] = table[:, kept]
            batch[:3, count:, k] = table[:3, -1:]  # steps of no length and no weight fill it up
        yield batch


def _needed(recording: Recording) -> np.ndarray:
    """Every other sample, the last, and those where the signal bends: without them it would be another one."""
    t, level = recording.t, recording._level
    between = level[:-2] + (level[2:] - level[:-2]) * (t[1:-1] - t[:-2]) / (t[2:] - t[:-2])
    slight = 0.02 * level[1:-1] if recording._sense is CALCIUM else 0.5  # mV
    return np.r_[True, abs(between - level[1:-1]) > slight, True] | (np.arange(len(t)) % 2 == 0)


def fit_one_step(recordings: Sequence[Recording], epochs: int, rng: np.random.Generator, progress: bool) -> Layers:
    def loss(layers: Layers, p: Any, ca: Any, rise: Any, slope: Any) -> Any:
        return jnp.mean((networks.one_step_slope(jnp, layers, p, ca, rise) - slope) ** 2)

    parts = [[r.p[:-1], r.ca[:-1], np.diff(r.ca) / np.diff(r.t), np.diff(r.p) / np.diff(r.t)] for r in recordings]
    samples = np.concatenate(parts, axis=1).astype(np.float32)
    size = min(_PAPER_BATCH, samples.shape[1])
    count = samples.shape[1] // size
    orders = (rng.permutation(samples.shape[1])[: count * size].reshape(count, size) for _ in range(epochs))
    batches = (samples[:, chosen] for order in orders for chosen in order)
    return _descend(
        loss, networks.random_layers(_PAPER_SIZES, rng), optax.adam(1e-3), batches, epochs * count, progress
    )


def _descend(
    loss: Callable[..., Any], layers: Any, optimiser: Any, batches: Iterator[Any], updates: int, progress: bool
) -> Layers:
    @jax.jit
    def update(layers: Any, state: Any, batch: Any) -> tuple[Any, Any, Any]:
        value, gradient = jax.value_and_grad(loss)(layers, *batch)
        change, state = optimiser.update(gradient, state)
        return optax.apply_updates(layers, change), state, value

    layers = jax.tree.map(jnp.asarray, layers)
    state = optimiser.init(layers)
    bar = tqdm(range(updates), "Training", disable=not progress, mininterval=1)
    for k in bar:
        layers, state, value = update(layers, state, next(batches))
        if k % 50 == 0:
            bar.set_postfix(loss=f"{float(value):.3g}", refresh=False)
    return [(np.array(weights, dtype=float), np.array(biases, dtype=float)) for weights, biases in layers]
