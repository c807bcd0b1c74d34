"""What the networks learn from: a simulated signal's features, and its true errors."""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from sklearn_qtf._fitting.learned import bends, ladder
from sklearn_qtf._fitting.profile import Profile, profile_of
from sklearn_qtf._solver import Problem, Solution, Solver, expect

from .simulator import simulate

_RUNGS_PER_ROUND = 3  # a quarter of the length is a 64th of lam
_MOST_BLOCKS = 60
_WORST = (
    3.0  # the log of a ratio of errors, past which one failure is as bad as another
)
_PLAIN_SHARE = 0.3  # of the error counted before easing, so that lam is good without it


@dataclass(frozen=True, eq=False)
class Example:
    profile: Profile
    truth: ndarray
    noise: ndarray
    binned: int
    lams: ndarray
    problems: list[Problem]
    fits: list[Solution]

    def error(self, fit: Solution) -> float:
        """An offset costs nothing, nor does an error that is too small to see."""
        miss = fit.trend[:, 0] - self.truth
        unseen = 0.003 * np.mean(self.noise**2) + (1e-4 * np.ptp(self.profile.y)) ** 2
        return float(np.log(_cost(miss - np.median(miss)).mean() + unseen) / 2)


def _cost(miss: ndarray) -> ndarray:
    """Eating a peak is worse than leaving drift, which at least can be seen."""
    return np.where(miss > 0, 2.0, 1.0) * miss**2


def example(seed: int) -> Example:
    expect(ladder.ORDER, 10**9)
    signal = simulate(seed)
    posed = ladder.ladder_problems(signal.y, None, np.ones(1))[0]
    found = profile_of(posed, ladder.QUANTILE)
    lams = ladder.rungs(len(found))
    problems = ladder.ladder_problems(found.y, None, lams)
    return Example(
        profile_of(problems[0], ladder.QUANTILE),
        signal.baseline[found.at] - found.centre,
        signal.noise[found.at],
        signal.binned,
        lams,
        problems,
        Solver().many(problems),
    )


def bend_examples(seed: int) -> tuple[ndarray, ndarray] | None:
    """Return the features of some blocks, and the log gain of easing each."""
    one, rng = example(seed), np.random.default_rng(seed)
    errors = [one.error(fit) for fit in one.fits]
    best, y = int(np.argmin(errors)), one.problems[0].y
    misses = np.array([fit.trend[:, 0] - one.truth for fit in one.fits])
    misses -= np.median(misses[best] / one.noise).clip(-2, 0) * one.noise
    floor = 2 * one.noise**2 + np.exp(2 * errors[best])
    top = int(np.searchsorted(one.lams, ladder.QUANTILE * (len(y) / 2) ** 3)) - 1
    features, gains = [], []
    for first in np.unique(
        np.clip(best + rng.choice([0, 0, 1, 1, 2, 3, 4], 2), 0, top)
    ):
        eased = np.ones(len(y), bool)
        for round_ in range(bends.ROUNDS):
            rung = first - round_ * _RUNGS_PER_ROUND
            length = (one.lams[max(rung, 0)] / ladder.QUANTILE) ** (1 / 3)
            if length < 2:
                break
            trend = one.fits[rung].trend[:, 0]
            blocks = bends.blocks_of(y, trend, one.profile.noise, length, round_)
            now, *then = (
                _around(_cost(misses[max(r, 0)]) + floor, blocks.edges)
                for r in rung - _RUNGS_PER_ROUND * np.arange(bends.ROUNDS + 1 - round_)
            )
            gain = np.log(now / np.min(then, axis=0)).clip(-6, 4)
            rows = np.flatnonzero(eased[blocks.edges[blocks.candidates]])
            if len(rows := rng.permutation(rows)[:_MOST_BLOCKS]):
                features.append(blocks.features[rows].astype("f4"))
                gains.append(gain[blocks.candidates[rows]])
            # The next round also meets the stretches that this one eases by mistake.
            doubtful = gain + 1.5 * rng.normal(size=len(gain)) > 1
            eased &= np.repeat(doubtful, np.diff(blocks.edges))
    return (np.vstack(features), np.concatenate(gains)) if gains else None


def _around(values: ndarray, edges: ndarray) -> ndarray:
    means = np.add.reduceat(values, edges[:-1]) / np.diff(edges)
    return np.convolve(np.pad(means, 2, "edge"), [1, 2, 2, 2, 1], "valid")


def lam_examples(seed: int) -> tuple[ndarray, ndarray]:
    """Return the features of each rung, and the log of its error over the least."""
    one = example(seed)
    plain = np.array([one.error(fit) for fit in one.fits])
    # Easing changes nothing that matters at a lam that is too supple already.
    rest = slice(max(int(plain.argmin()) - 1, 0), None)
    problems, fits = one.problems[rest], one.fits[rest]
    profiles = [one.profile] * len(fits)
    _, fits = bends.ease(problems, profiles, fits, 0, Solver().many, screen=False)
    errors = plain.copy()
    errors[rest] += (1 - _PLAIN_SHARE) * (
        [one.error(fit) for fit in fits] - plain[rest]
    )
    features = ladder.describe(one.problems[0].y, one.lams, one.fits, one.binned)
    return features, np.minimum(errors - errors.min(), _WORST)
