"""The size and middle of the noise in a series: as a whole, and along it.

The size comes from differences, which a smooth curve barely enters, or from the lower
side of a flattened series whose peaks point up.
"""

import numpy as np
from numpy import ndarray
from scipy.ndimage import median_filter, uniform_filter1d

from .._solver import Problem, jumps_of

SD_PER_MAD = 1.4826  # of normal noise
_SD_PER_QUARTILE = 3.14  # the lower one, of its absolute values
LARGEST_TAIL = 0.25  # for a quantile nearer the median, peaks may have both signs
_CLIP = 3.5  # standard deviations; larger differences are taken for features
_BLOCK = 24  # readings, over which the noise is taken to be steady
_CALM = 18  # of them, the smallest, by which it is measured
_SAMPLE = 1500  # readings, enough for a spread
_PEAK, _FOOT = 3.7, 0.5  # standard deviations that a peak reaches, and starts from
_CLEAR = 6.0  # standard deviations, beyond which a peak or a dip is in no doubt
_WIDTH = 2.5 * SD_PER_MAD  # two and a half standard deviations, in median deviations


def middle(values: ndarray) -> float:
    """Return the upper median, several times faster than NumPy's."""
    values = values.copy()
    values.partition(len(values) // 2)
    return values[len(values) // 2]


def commonest(values: ndarray) -> float:
    """Return the middle of the narrowest range that holds a quarter of the values."""
    ordered = np.sort(values[:: len(values) // _SAMPLE + 1])
    count = len(ordered) // 4
    start = (ordered[count:] - ordered[: len(ordered) - count]).argmin()
    return float(ordered[start + count // 2])


def _lower_quartile(values: ndarray) -> float:
    """As NumPy's quantile, several times faster."""
    at, part = divmod((len(values) - 1) / 4, 1)
    ordered = np.partition(values, k := int(at))
    low = ordered[k]
    return low + part * (ordered[k + 1 :].min() - low) if part else low


def running_mean(values: ndarray, half: int) -> ndarray:
    """Average `half` values to each side along the last axis."""
    return uniform_filter1d(values, 2 * half + 1, output=np.empty_like(values))


def _bends(y: ndarray) -> ndarray:
    """Difference every other value twice: neighbours often share their noise."""
    return abs(y[4:] - 2 * y[2:-2] + y[:-4])


def noise_of(y: ndarray, maybe_rounded: bool = True) -> float:
    """Return the standard deviation of the quick part of the noise; never zero."""
    noise = 0.605 * middle(_bends(y)) if len(y) > 4 else 0.0
    steps = y[1:] - y[:-1]
    # Readings rounded more coarsely than their noise mostly repeat, and flicker.
    n_changes = np.count_nonzero(steps != 0) if maybe_rounded else 0
    if 8 <= n_changes < 0.75 * len(steps) and (steps[1:] * steps[:-1] < 0).any():
        noise = max(noise, 0.3 * np.sort(abs(steps))[-n_changes:][n_changes // 4])
    return float(max(noise, 1e-6 * (y.max() - y.min()))) or 1.0


def jitter(y: ndarray, start: int, stop: int) -> float:
    """Return how much the level changes by chance, on the noisier side of a stretch.

    For white noise that is about its standard deviation; for noise with a memory, more.
    """
    lag, spreads = min(max(len(y) // 200, 3), 30), [0.0]
    for side in y[max(start - 12 * lag, 0) : start], y[stop : stop + 12 * lag]:
        if len(side) > 3 * lag:
            changes = side[lag:] - side[:-lag]
            spreads.append(1.05 * middle(abs(changes - middle(changes))))
    return max(spreads)


def noise_level(problem: Problem) -> float:
    """Return the standard deviation of a reading of weight 1, robustly."""
    observed = problem.observed
    node = problem.nodes()[observed]
    y = problem.y[observed] - problem.y[observed][0]
    weights = problem.reading_weights()[observed]
    held, node = np.unique(node, return_inverse=True)
    total = np.bincount(node, weights)
    means = np.bincount(node, weights * y) / total
    # Neighbouring pixels and samples often share noise, which their differences miss;
    # SURE would then overfit badly. So difference every other position.
    x, lag = problem.positions()[held], 2 if len(held) >= 50 else 1
    between = [
        _standard_differences(means[i::lag], 1 / total[i::lag], x[i::lag])
        for i in range(lag)
    ]
    shared = total[node] > weights * (1 + 1e-9)
    own, together = weights[shared], total[node][shared]
    within = (y - means[node])[shared] / np.sqrt(1 / own - 1 / together)
    return _robust_rms(np.concatenate([*between, within]))


def _standard_differences(y: ndarray, variances: ndarray, x: ndarray) -> ndarray:
    order = min(2, len(y) - 2)
    if order < 0:
        return np.empty(0)
    # Each difference meets just one tooth of a comb, which reveals that coefficient.
    combs = np.arange(len(y))[:, None] % (order + 2) == np.arange(order + 2)
    spreads = jumps_of(combs * np.sqrt(variances)[:, None], x, order)
    return jumps_of(y[:, None], x, order)[:, 0] / np.sqrt((spreads**2).sum(axis=1))


def _robust_rms(values: ndarray) -> float:
    if not values.any():
        return 0.0
    rough = SD_PER_MAD * np.median(abs(values))
    kept = values[abs(values) <= _CLIP * rough] if rough else values
    return float(np.sqrt(np.mean(kept**2)))


def noise_centre(residuals: ndarray, quantile: float, tol: float = 1e-4) -> float:
    """Return the mean of the peak-free residuals, taking the noise to be symmetric.

    The noise is measured on the side away from the peaks, so peaks may cover most of
    the series.
    """
    if quantile > 0.5:
        return -noise_centre(-residuals, 1 - quantile, tol)
    ordered = np.sort(residuals)
    centre = ordered[int(max(quantile, 0.2) * len(ordered))]
    for _ in range(100):
        n_below = ordered.searchsorted(centre, side="right")
        reach = _WIDTH * (centre - ordered[n_below // 2])
        start = ordered.searchsorted(centre - reach)
        stop = ordered.searchsorted(centre + reach, side="right")
        previous, centre = centre, ordered[start:stop].sum() / (stop - start)
        if abs(centre - previous) <= tol * reach or reach == 0:
            break
    return float(centre)


def roughness(values: ndarray, usual: float) -> ndarray:
    """Return the local size of the quick noise, which narrow peaks barely raise."""
    bends = _bends(values)
    count = len(bends) // _BLOCK
    if count < 4:
        return np.full(len(values), usual)
    blocks = np.sort(bends[: count * _BLOCK].reshape(count, -1))
    sizes = 0.8 * blocks[:, :_CALM].sum(axis=1) / _CALM  # the sd, if it is normal
    reach = min(max(count // 24, 2), 12)
    sizes = running_mean(median_filter(sizes, 2 * reach + 1, mode="reflect"), reach)
    # Follow only the changes that are too large to be the estimate's own scatter.
    logs = np.log(np.maximum(sizes, 0.02 * usual))
    slow = running_mean(logs, 5 * reach)
    scatter = 1.5 / np.sqrt(_BLOCK * (2 * reach + 1))
    sizes = np.exp(logs - (logs - slow).clip(-scatter, scatter))
    # Rounded readings can lie still for long, which is no sign of less noise.
    still = np.count_nonzero(blocks[:, _BLOCK // 2] < 0.05 * usual) / count
    sizes = np.maximum(sizes, usual * (1.0 if still > 0.2 else 0.02))
    return np.interp(
        np.arange(len(values)), (np.arange(count) + 0.5) * _BLOCK + 2, sizes
    )


def roughness_between_peaks(residual: ndarray, usual: float) -> ndarray:
    """Return the `roughness` about a trend, bridged across the peaks that raise it.

    In a clean record even smooth peaks bend far more than the noise does.
    """
    shape, places = roughness(residual, usual), np.arange(len(residual))
    kept = places
    for _ in range(3):
        sizes = abs(residual) / shape
        spread = max(_SD_PER_QUARTILE * _lower_quartile(sizes), 1)
        peaks = runs_reaching(sizes > spread, sizes > _CLEAR * spread)
        before, kept = kept, places[~peaks]
        if not 4 * _BLOCK + 4 <= len(kept) < len(places) or np.array_equal(
            kept, before
        ):
            break
        between = np.interp(places, kept, roughness(residual[kept], usual))
        shape = np.minimum(shape, between)
    return shape


def lower_spread(centred: ndarray) -> float:
    """Return the standard deviation of centred noise, from the side without peaks."""
    centred = centred[:: len(centred) // _SAMPLE + 1]
    below = centred[centred < 0]
    return max(-SD_PER_MAD * middle(below), 1e-3) if len(below) else 1e-3


def inner_spread(centred: ndarray) -> float:
    """Return the standard deviation, at least 1, of noise amid peaks of both signs.

    It grows from 1 only for as long as the readings within its reach bear that out.
    """
    sizes, spread = np.sort(abs(centred[:: len(centred) // _SAMPLE + 1])), 1.0
    while True:
        wider = SD_PER_MAD * sizes[sizes.searchsorted(3 * spread) // 2]
        if not wider > 1.01 * spread:
            return spread
        spread = float(wider)


def runs_reaching(low: ndarray, high: ndarray) -> ndarray:
    """Flag each whole run of `low` flags that holds a `high` one."""
    if not high.any():
        return np.zeros(len(low), bool)
    run = (~low).cumsum()
    reached = np.zeros(run[-1] + 1, bool)
    reached[run[high & low]] = True
    return reached.take(run) & low


def dip_mask(standard: ndarray) -> ndarray:
    """Flag, up to their rims, the dips that are too deep to be noise of mean 0."""
    depths = (standard / -inner_spread(standard)).clip(0, 4 * _CLEAR)
    # Noise with heavy tails goes deep too, but a reading at a time.
    return runs_reaching(depths > _FOOT, running_mean(depths, 1) > _CLEAR)


def signal_mask(standard: ndarray, half: int, low_dips: bool) -> ndarray:
    """Flag the peaks and the deep dips, or all dips, each as if it were alone."""
    masked = np.zeros(len(standard), bool)
    for values in (standard, -standard) if low_dips else (standard,):
        if (rest := ~dip_mask(values)).any():
            masked[rest] |= peak_mask(values[rest], half)
        masked |= ~rest
    return masked


def peak_mask(standard: ndarray, half: int) -> ndarray:
    """Flag the peaks, down to their feet, in noise of mean 0 and a steady size."""
    masked = standard > _PEAK * max(lower_spread(standard), 1)
    values = np.minimum(standard, 10)
    # Averaging uncovers low peaks. Their own noise tells how well that works.
    for width in sorted({max(half // 3, 1), half}):
        smooth = running_mean(values, width)
        smooth -= min(max(middle(smooth[::width]), 0), 0.5)  # if the centre is too low
        spread = max(lower_spread(smooth[~masked]), 0.8 / np.sqrt(2 * width + 1))
        masked |= runs_reaching(smooth > _FOOT * spread, smooth > _PEAK * spread)
        values = np.where(masked, 0.0, values)
    return masked
