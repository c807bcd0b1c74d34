"""The bends of release 0.2.0. Their results may not change, nor anything new use them.

A perceptron looks at the readings around each stretch, and predicts how much nearer the
baseline a more flexible trend would come there.
"""

import json
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from numpy import ndarray
from numpy.lib.stride_tricks import sliding_window_view

from .._baseline.profile import Profile, profile_of
from .._noise import middle, running_mean
from .._solver import Problem, Solution

_ROUNDS = 3  # of relaxing the penalty and solving again, as in that release
_SHORTER = 4  # each round divides the length over which the trend bends by this
_REACH = 8  # blocks to each side that the perceptron was trained to see
_LEAST_GAIN = 1.4  # the log of the factor by which the squared error should fall
_LEAST_MISFIT = 2.0  # standard deviations of the noise; a block with less is skipped
_GOOD_FIT = 3.0  # standard deviations; a trend that misses by less is left alone


def _too_stiff(
    y: ndarray, trend: ndarray, noise: float, length: float, round_: int
) -> ndarray:
    """Flag the blocks, half a length each, where the trend should bend more."""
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
    flags = np.zeros(count, bool)
    if len(candidates):
        features = _features(residual, noise, round_, channels, misfit, candidates)
        chosen = candidates[_gain(features) > _LEAST_GAIN]
        flags[(chosen[:, None] + [-1, 0, 1]).clip(0, count - 1)] = True
    return np.repeat(flags, sizes)


def _features(
    residual: ndarray,
    noise: float,
    round_: int,
    channels: ndarray,
    misfit: ndarray,
    candidates: ndarray,
) -> ndarray:
    (low, mean, high, _), n, count = channels, len(residual), len(misfit)
    slopes = np.diff(running_mean(residual, 1))
    width = np.log((residual @ residual + noise**2) / (slopes @ slopes + noise**2)) / 2
    whole = [round_, np.log(n / count), np.log(count), width - np.log(n / count)]
    whole += [np.arcsinh(middle(one)) for one in (low, mean, high - low)]
    unit = misfit[candidates]
    own = [np.log(unit / by) for by in (1, abs(high).max() + 1, misfit.max())]
    own += [np.log1p(np.minimum(k, 40)) for k in (candidates, count - 1 - candidates)]
    around = _surroundings(channels, candidates, unit)
    return np.column_stack([*around, *own, np.tile(whole, (len(unit), 1))])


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


def _fits_well(residual: ndarray, noise: float) -> bool:
    """Tell a trend that nothing lies far under, and that reaches down to both ends."""
    rest = max(residual[:2].min(), residual[-2:].min())
    return bool(max(-residual.min(), rest) < _GOOD_FIT * noise)


def relax_penalty(
    problems: list[Problem],
    fits: list[Solution],
    j: int,
    solve: Callable[[list[Problem]], list[Solution]],
) -> tuple[list[Problem], list[Solution]]:
    """Relax each penalty where trend j is too stiff, and solve those again."""
    problems, fits = list(problems), list(fits)
    left = {
        i: profile_of(one, one.quantiles[j])
        for i, one in enumerate(problems)
        if one.supported.sum() >= 24 and one.order and one.tails[j] <= 0.25
    }
    for round_ in range(_ROUNDS):
        tried = {i: _relaxed(problems[i], left[i], fits[i], j, round_) for i in left}
        changed = {i: problem for i, problem in tried.items() if problem is not None}
        left = {i: left[i] for i in changed}
        for i, fit in zip(changed, solve(list(changed.values())), strict=True):
            problems[i], fits[i] = changed[i], fit
    return problems, fits


def _relaxed(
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
    shorter = length / _SHORTER**round_
    if shorter < 2 or (not round_ and _fits_well(y - trend, profile.noise)):
        return None
    flags = _too_stiff(y, trend, profile.noise, shorter, round_)
    flagged = np.zeros(problem.n, bool)
    flagged[profile.at[flags]] = True
    jumps = sliding_window_view(flagged, k + 2).any(axis=1)
    given = problem.jump_weights
    weights = np.ones(problem.n_jumps) if given is None else given
    jumps &= weights == weights.min()  # later rounds only deepen the one before
    factor = (length / full / _SHORTER ** (round_ + 1)) ** (k + 1)
    weights = np.where(jumps, factor, weights)
    return replace(problem, jump_weights=weights) if jumps.any() else None
