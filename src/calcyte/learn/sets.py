"""Training sets: the answers of a Markov gate to calcium pulses, and answers made up by design."""

from itertools import product
from typing import Any

import numpy as np

from calcyte.calcium.gating import Markov
from calcyte.errors import ModelError
from calcyte.learn.recordings import Recording, whole
from calcyte.learn.response import Clamp, euler_step, responses
from calcyte.model.symbolic import units
from calcyte.model.symbolic.symbols import positive

_CHUNK = 500  # signals whose matrices are in memory at once
_SAMPLES = 20  # in each rise, hold, fall and pause


def random_pulses(
    gate: Markov, count: int = 600, *, low: Any = 0.01, high: Any = 30.0, longest: Any = 10.0, seed: int = 0
) -> list[Recording]:
    """A gate's answers to pairs of pulses: fast, slow and held ones, at mixed step sizes.

    Args:
        low: The least calcium, in µM.
        high: The most. Every decade between the two gets the same share of the peaks.
        longest: Each rise, hold, fall and pause lasts up to this many seconds, and at least 1/500 of it.
    """
    low, high = positive(low, units.CONCENTRATION, "`low`"), positive(high, units.CONCENTRATION, "`high`")
    longest, rng = positive(longest, units.TIME, "`longest`"), np.random.default_rng(whole(seed, "seed", 0))
    if high <= low:
        raise ModelError(f"`high` must be above `low`, but they are {high:g} and {low:g} µM.")
    signals = [_two_pulses(rng, low, high, longest) for _ in range(whole(count, "count", 1))]
    t, ca = np.swapaxes(signals, 0, 1)
    p = np.concatenate([responses(gate, t[k : k + _CHUNK], ca[k : k + _CHUNK]) for k in range(0, count, _CHUNK)])
    return list(map(Recording, t, ca, p))


def _two_pulses(rng: np.random.Generator, low: float, high: float, longest: float) -> np.ndarray:
    # The second pulse shows how far the gate has recovered from the first. Rest is in the range's lowest third.
    rest = low * (high / low) ** rng.uniform(0, 1 / 3)
    first, second = rest * (high / rest) ** rng.uniform(size=2)
    levels = [rest, first, first, rest, rest, second, second, rest]
    durations = longest / 500 ** rng.uniform(size=len(levels) - 1)
    part = np.arange(1, _SAMPLES + 1) / _SAMPLES
    eased = np.sin(np.pi / 2 * part) ** 2
    t, ca = [0.0], [rest]
    for duration, start, end in zip(durations, levels[:-1], levels[1:], strict=True):
        t.extend(t[-1] + duration * part)
        ca.extend(start * (end / start) ** eased if rng.uniform() < 0.7 else start + (end - start) * eased)
    return np.array([t, ca])


def cosine_pulses(gate: Markov, count: int = 26_000, *, seed: int = 0) -> list[Recording]:
    """Gurung and Guan's recipe: cosine pulses of 0.05 to 10 µM and 0.5 to 4 s, by backward Euler at 0.05 s.

    Calcium is zero between pulses. Unless the gate has `initial` fractions, it starts in its first state.
    """
    Clamp(gate)  # refuses what is no Markov gate
    if gate.initial is None:
        first = gate.states(gate.rates(1.0))[0]
        gate = Markov(gate.transitions, gate.open, {first: 1}, gate.subunits, gate.needed)
    rng, t = np.random.default_rng(whole(seed, "seed", 0)), np.linspace(0, 4, 81)
    heights, widths = rng.uniform([0.05, 0.5], [10, 4], (whole(count, "count", 1), 2)).T[..., None]
    ca = heights * _pulse(t - 2, widths / 2, widths / 2)
    clamp = Clamp(gate)
    p = np.concatenate([clamp.follow(t, ca[k : k + _CHUNK], euler_step) for k in range(0, count, _CHUNK)])
    return [Recording(t, *signal) for signal in zip(ca, p, strict=True)]


def designed_pulses(which: str) -> list[Recording]:
    """A set like Gurung and Guan's "I" or "II", in which the channel is shut again when calcium peaks.

    P rises from 0 to 1 and falls back while calcium climbs from 0.1 µM to its peak, of 1 µM in set I and
    2 µM in set II. It stays 0 as calcium falls. The paper gives only pictures, so the formula is ours.
    """
    if which not in ("I", "II"):
        raise ModelError(f"The designed sets are 'I' and 'II', not {which!r}.")
    peak, rises, falls = (1, 11, 11) if which == "I" else (2, 20, 10)
    t = peak * np.linspace(-2, 2, 201)
    recordings = []
    for rise, fall in product(peak * np.linspace(0.5, 1.8, rises), peak * np.linspace(0.5, 1.8, falls)):
        ca = peak * _pulse(t, rise, fall)
        p = np.where((t < 0) & (ca > 0.1), np.sin(np.pi * (ca - 0.1) / (peak - 0.1)) ** 2, 0)
        recordings.append(Recording(t, ca, p))
    return recordings


def _pulse(t: np.ndarray, rise: Any, fall: Any) -> np.ndarray:
    """One period of a raised cosine, which is 1 at t = 0."""
    phase = t / np.where(t < 0, rise, fall)
    return np.where(abs(phase) < 1, np.cos(np.pi / 2 * phase) ** 2, 0)
