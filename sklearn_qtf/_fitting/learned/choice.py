"""``criterion="auto"``: the lam whose trend a network expects nearest the baseline."""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray
from scipy.interpolate import PchipInterpolator
from scipy.ndimage import median_filter

from ..._solver import Problem, Solution, Solver
from ..parallel import Runner
from ..profile import Profile, noise_of, profile_of
from ..selection.peak_floor import lam_for_width
from ..selection.search import Selection
from . import ladder
from .network import load_network

_LARGEST_TAIL, _FEWEST_READINGS = 0.25, 24
# A long record is judged by the means of a few readings, in a sample of stretches.
_LONGEST, _LARGEST_BIN, _MOST_STRETCHES = 8192, 4, 5
_NARROWEST = 10  # readings: the width of peak that a lam of 16 keeps
_TEMPERATURE = 0.05  # in the log of the error: nearer ties give way to their middle
# A toss-up is a rival about as promising, whose trend takes or leaves a hump this
# large against the tallest peak and against the noise.
_RIVAL_MARGIN, _LEAST_DOUBT, _RIVAL_SHARE, _RIVAL_SIZE = 0.4, 0.4, 0.25, 10


def has_evidence(problem: Problem, j: int) -> bool:
    """Tell whether the simulations say anything about trend j of this problem."""
    enough = np.count_nonzero(problem.supported) >= _FEWEST_READINGS
    return bool(enough and problem.order > 0 and problem.tails[j] <= _LARGEST_TAIL)


@dataclass(frozen=True, eq=False)
class _View:
    """A stretch of a profile, as the ladder is fitted to it."""

    y: ndarray
    x: ndarray | None
    binned: int


@dataclass(frozen=True, eq=False)
class _Verdict:
    """What one view says of each rung."""

    regret: ndarray  # the expected log of the error, over the least possible
    n_knots: ndarray
    height: ndarray  # of the tallest peak left, in noise
    depth: ndarray  # of the lowest reading under the trend, in noise
    trends: ndarray  # in noise
    converged: bool


def choose_lam(
    problems: list[Problem], j: int, floor: ndarray, solver: Solver, runner: Runner
) -> Selection:
    """Choose for all `problems` at once, by trend j. No lam lies under its `floor`."""
    profiles = [profile_of(problem, problem.quantiles[j]) for problem in problems]
    binned = min(-(-max(map(len, profiles)) // _LONGEST), _LARGEST_BIN)
    pairs = zip(problems, profiles, strict=True)
    views = [view for pair in pairs for view in _views(*pair, binned)]
    lams = ladder.rungs(max(len(view.y) for view in views))
    tasks = [(view, lams, solver) for view in views]
    verdicts = list(runner.map(_judge, tasks, len(tasks), "Choosing lam"))

    def mean(name: str) -> ndarray:
        return np.mean([getattr(verdict, name) for verdict in verdicts], axis=0)

    regret, fine = mean("regret"), np.geomspace(lams[0], lams[-1], 2 * len(lams) - 1)

    table = np.array([regret, *map(mean, ("n_knots", "height", "depth"))])
    between = PchipInterpolator(np.log(lams), table, axis=1)
    expected, n_knots, height, depth = between(np.log(fine))
    widths = binned * (fine / lam_for_width(1.0, ladder.QUANTILE, ladder.ORDER)) ** (
        1 / 3
    )
    grid = np.array([_converted(widths, problems[0], one) for one in profiles])
    grid = _tidy(np.median(grid, axis=0))
    row = _middle_of_best(_charged(expected, widths), grid[:, j] >= floor[j])
    shown = np.union1d(np.arange(0, len(fine), 2), [row])
    grid[row] = np.maximum(grid[row], floor)
    rivals = [_rival(one, regret, row // 2) for one in verdicts]
    doubts = [width for width in rivals if width is not None]
    return Selection(
        lam=grid[row],
        tried=grid[shown],
        values=np.exp(expected)[shown, None].repeat(len(floor), axis=1),
        n_knots=n_knots.round()[shown, None].repeat(len(floor), axis=1),
        at_grid_end=np.zeros(len(floor), bool),
        converged=all(verdict.converged for verdict in verdicts),
        evidence={"height": height[shown], "depth": depth[shown]},
        rival_width=(
            float(np.median(doubts) * binned * profiles[0].step)
            if 2 * len(doubts) > len(rivals) and not floor.any()
            else None
        ),
    )


def _views(problem: Problem, profile: Profile, binned: int) -> list[_View]:
    y, x = profile.y.copy(), profile.x
    for start in profile.starts(problem.breaks):  # join the pieces, as if nothing broke
        y[start:] -= np.median(y[start : start + 5]) - np.median(
            y[max(start - 5, 0) : start]
        )
    # A cosmic ray or a glitch says nothing of how wide the peaks are.
    calm = median_filter(y, 3, mode="mirror")
    y = np.where(y - calm > 2 * np.ptp(calm), calm, y)
    if len(y) < binned * _FEWEST_READINGS:
        return []
    if binned > 1:
        y, x = _bin(y, binned), None if x is None else _bin(x, binned) / binned
    count = -(-len(y) // _LONGEST)
    size = len(y) // count
    starts = np.linspace(0, len(y) - size, min(count, _MOST_STRETCHES)).astype(int)
    parts = [slice(start, start + size) for start in starts]
    return [_View(y[part], None if x is None else x[part], binned) for part in parts]


def _bin(values: ndarray, size: int) -> ndarray:
    return values[: len(values) // size * size].reshape(-1, size).mean(axis=1)


def _judge(view: _View, lams: ndarray, solver: Solver) -> _Verdict:
    y = view.y / noise_of(view.y)
    fits: list[Solution] = solver.many(ladder.ladder_problems(y, view.x, lams))
    trends = np.array([fit.trend[:, 0] for fit in fits])
    regret = load_network("lam")(ladder.describe(y, lams, fits, view.binned))
    knots = np.array([fit.n_knots[0] for fit in fits])
    if (same := knots == 0).any():  # all these rungs are one parabola
        regret[same] = regret[same].mean()
    return _Verdict(
        np.maximum(regret, 0) + 0.01 * np.minimum(regret, 0),
        knots,
        (y - trends).max(axis=1),
        (trends - y).max(axis=1),
        trends,
        all(fit.converged for fit in fits),
    )


def _converted(widths: ndarray, problem: Problem, profile: Profile) -> ndarray:
    """Return each quantile's lam that keeps peaks as wide as each of `widths`."""
    lam = lam_for_width(widths[:, None], problem.tails, problem.order)
    return lam * profile.mass * profile.step**problem.order


def _tidy(lam: ndarray) -> ndarray:
    """Keep few enough digits that rounding in the positions or weights has no say."""
    return np.array([[float(f"{value:.10g}") for value in row] for row in lam])


def _charged(regret: ndarray, widths: ndarray) -> ndarray:
    """Lean to the stiff side of a valley that lies at very small lam.

    A trend that bends every few readings takes the noise with it, and a threshold can
    then no longer be set. Its error does not show that.
    """
    charge = 0.5 * np.maximum(np.log(_NARROWEST / widths), 0) ** 3
    slopes = np.cumsum(regret > regret.min() + 1.5)
    inside = slopes == slopes[regret.argmin()]
    return regret + np.where(inside, charge, charge[regret.argmin()] + charge)


def _middle_of_best(regret: ndarray, allowed: ndarray) -> int:
    """Return the centre of the valley around the least regret that is allowed."""
    if not allowed.any():
        return len(regret) - 1
    regret = np.where(allowed, regret, np.inf)
    best = int(regret.argmin())
    excess = regret - regret[best]
    valley = np.cumsum(excess > 4 * _TEMPERATURE)
    weights = np.exp(-excess / _TEMPERATURE) * (valley == valley[best])
    return round(np.average(np.arange(len(regret)), weights=weights))


def _rival(verdict: _Verdict, regret: ndarray, chosen: int) -> float | None:
    """Return the width of the hump on which two plausible trends disagree, if any."""
    if regret.min() < _LEAST_DOUBT:
        return None
    near = np.union1d(np.flatnonzero(regret <= regret.min() + _RIVAL_MARGIN), [chosen])
    hump = verdict.trends[near[0]] - verdict.trends[near[-1]]
    size = hump.max()
    if size < max(_RIVAL_SHARE * verdict.height[near].max(), _RIVAL_SIZE):
        return None
    runs = np.cumsum(hump < size / 2)
    width = float(np.count_nonzero(runs == runs[hump.argmax()]))
    return width if width > len(hump) / 40 else None
