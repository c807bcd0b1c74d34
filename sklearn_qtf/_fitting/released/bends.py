"""The bends of release 0.2.0. Nothing here may change, and nothing new may use it.

A perceptron looks at the readings around each stretch, and predicts how much nearer the
baseline a suppler trend would come there.
"""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
from numpy import ndarray
from numpy.lib.stride_tricks import sliding_window_view

from ..._solver import Problem, Solution
from ..profile import Profile, middle, running_mean

ROUNDS = 3
SHORTER = 4  # each round divides the length over which the trend bends by this
_REACH = 8  # blocks seen to each side
_LEAST_GAIN = 1.4  # the log of the factor by which the squared error should fall
_LEAST_MISFIT = 2.0  # in standard deviations of the noise
_WELL = 3.0  # likewise


@dataclass(frozen=True, eq=False)
class Blocks:
    """Stretches of half a bending length, and the features of those worth a look."""

    edges: ndarray
    candidates: ndarray
    features: ndarray


def blocks_of(
    y: ndarray, trend: ndarray, noise: float, length: float, round_: int
) -> Blocks:
    n, residual = len(y), y - trend
    count = int(n / max(min(length, n / 10) / 2, 1))
    edges = (np.arange(count + 1) * (n / count) + 1e-9).astype(int)
    starts, sizes = edges[:-1], np.diff(edges)
    channels = np.array(
        [
            np.minimum.reduceat(residual, starts),
            np.add.reduceat(residual, starts) / sizes,
            np.maximum.reduceat(residual, starts),
            np.add.reduceat(trend - trend[0], starts) / sizes,
        ]
    )
    channels = (channels / noise).astype(np.float32)
    misfit = np.sqrt(np.maximum(running_mean(channels[0] ** 2, 2), 0))
    candidates = np.flatnonzero(misfit > _LEAST_MISFIT)
    if not len(candidates):
        return Blocks(edges, candidates, np.empty(0))
    low, mean, high, _ = channels
    slopes = np.diff(running_mean(residual, 1))
    width = np.log((residual @ residual + noise**2) / (slopes @ slopes + noise**2)) / 2
    whole = [round_, np.log(n / count), np.log(count), width - np.log(n / count)]
    whole += [np.arcsinh(middle(one)) for one in (low, mean, high - low)]
    unit = misfit[candidates]
    own = [
        np.log(unit),
        np.log(unit / (abs(high).max() + 1)),
        np.log(unit / misfit.max()),
    ]
    own += [
        np.log1p(np.minimum(to_end, 40))
        for to_end in (candidates, count - 1 - candidates)
    ]
    features = np.column_stack(
        [
            *_surroundings(channels, candidates, unit),
            *own,
            np.tile(whole, (len(unit), 1)),
        ]
    )
    return Blocks(edges, candidates, features)


def _surroundings(
    channels: ndarray, candidates: ndarray, unit: ndarray
) -> list[ndarray]:
    """The residuals around each candidate, and the readings' shape near and far."""
    last, offsets = channels.shape[1] - 1, np.arange(-_REACH, _REACH + 1)
    near = (candidates[:, None] + offsets).clip(0, last)
    far = (candidates[:, None] + 4 * offsets).clip(0, last)
    low, mean, high, trend = channels
    unit = unit[:, None]
    parts = [np.arcsinh(low[near] / unit), np.arcsinh(high[near[:, 4:-4]] / unit)]
    parts.append(np.arcsinh(4 * np.minimum(low[near[:, 4:-4]], 0) / unit))
    for shape, where in (mean + trend, near), (low + trend, far):
        values = shape[where] - shape[candidates, None]
        size = abs(values).max(axis=1, keepdims=True) + 1
        parts += [2 * values / size, np.log(size / unit)]
    return parts


@cache
def _layers() -> list[list[ndarray]]:
    layers = json.loads(Path(__file__).with_suffix(".json").read_text())["layers"]
    return [[np.array(part, "f4") for part in layer] for layer in layers]


def _gain(features: ndarray) -> ndarray:
    values = features.astype(np.float32)
    for weights, biases in _layers():
        output = values @ weights + biases
        values = np.maximum(output, 0)
    return output[:, 0].astype(float)


def too_stiff(
    y: ndarray, trend: ndarray, noise: float, length: float, round_: int
) -> ndarray | None:
    """Flag the values where a suppler trend would do much better, if there are any."""
    if length < 2:
        return None
    blocks = blocks_of(y, trend, noise, length, round_)
    if not len(blocks.candidates):
        return None
    chosen = blocks.candidates[_gain(blocks.features) > _LEAST_GAIN]
    if not len(chosen):
        return None
    flags = np.zeros(len(blocks.edges) - 1, bool)
    flags[(chosen[:, None] + [-1, 0, 1]).clip(0, len(flags) - 1)] = True
    return np.repeat(flags, np.diff(blocks.edges))


def _sits_well(residual: ndarray, noise: float) -> bool:
    """Tell a trend that nothing lies far under, and that reaches down to both ends."""
    rest = max(residual[:2].min(), residual[-2:].min())
    return bool(max(-residual.min(), rest) < _WELL * noise)


def ease(
    problems: list[Problem],
    profiles: Sequence[Profile | None],
    fits: list[Solution],
    j: int,
    solve: Callable[[list[Problem]], list[Solution]],
) -> tuple[list[Problem], list[Solution]]:
    """Ease each problem where its trend j is too stiff, and solve those again."""
    problems, fits = list(problems), list(fits)
    pending = {
        i: one
        for i, (one, problem) in enumerate(zip(profiles, problems, strict=True))
        if one and len(one) >= 24 and problem.order and problem.tails[j] <= 0.25
    }
    for round_ in range(ROUNDS):
        tried = {
            i: _eased(problems[i], one, fits[i], j, round_)
            for i, one in pending.items()
        }
        changed = {i: problem for i, problem in tried.items() if problem is not None}
        pending = {i: pending[i] for i in changed}
        for i, fit in zip(changed, solve(list(changed.values())), strict=True):
            problems[i], fits[i] = changed[i], fit
    return problems, fits


def _eased(
    problem: Problem, profile: Profile, fit: Solution, j: int, round_: int
) -> Problem | None:
    """Return the problem with a lighter penalty where trend j needs one, else None."""
    k, trend = problem.order, profile.sign * fit.trend[profile.at, j]
    y = profile.y + (profile.sign * profile.centre - trend[0])
    trend = trend - trend[0]
    for start in profile.starts(problem.breaks):  # a step is dealt with already
        step = trend[start] - trend[start - 1]
        y[start:] -= step
        trend[start:] -= step
    full = profile.length(problem.lam[j], problem.tails[j], k)
    length = min(full, len(y) / 2)  # any longer, and the trend is one polynomial anyway
    if not round_ and _sits_well(y - trend, profile.noise):
        return None
    flags = too_stiff(y, trend, profile.noise, length / SHORTER**round_, round_)
    if flags is None:
        return None
    places = np.zeros(problem.n, bool)
    places[profile.at[flags]] = True
    jumps = sliding_window_view(places, k + 2).any(axis=1)
    weights = (
        np.ones(problem.n_jumps)
        if problem.jump_weights is None
        else problem.jump_weights
    )
    jumps &= weights == weights.min()  # later rounds only deepen the one before
    factor = (length / full / SHORTER ** (round_ + 1)) ** (k + 1)
    return (
        replace(problem, jump_weights=np.where(jumps, factor, weights))
        if jumps.any()
        else None
    )
