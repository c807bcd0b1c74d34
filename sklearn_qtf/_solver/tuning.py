"""The parameters of the interior point for one quantile: `lanes.OF_P` and on.

Aggressive ones save a fifth of the iterations on a supple trend. But where many trends
are optimal, the path decides which is found, so such a problem is solved with the
conservative parameters of the general kernel.
"""

from .._kernels.endpoints import shares
from .._kernels.progress import FURTHEST, SHORTEST
from .problem import Problem

_LONGEST = 10_000  # readings: more gain little, and more often have many optima
_SHORTEST_BEND = 8  # positions between knots: a suppler trend often has many too
_STIFF = 500  # positions between knots, at which a trend needs all of Mehrotra's mu
# Together these minimise the iterations over simulated signals of every order.
_LEAST_CENTRING = 0.2  # times that mu, for a supple trend
_BOOST = 1.2  # times his second-order term
_SHORTEST_DUAL = 0.85  # see `progress.damped`; the primal step need not hold back
_LIFT = 1.25  # of a reading's first p and q, in units of what centres them
_TILT = 0.7  # the power of its side's quantile by which the barrier weighs p or q
_PER_JUMP = 0.8  # the barrier's weight on a jump, if knots were one position apart
_THINNING = 0.6  # the power of the knots' distance by which that weight falls
_MOST_PER_JUMP = 0.45  # so that the jumps of a supple trend do not dominate


def for_exact(problem: Problem, lam: float, length: float) -> tuple:
    """Be aggressive only where a unique optimum is likely, to avoid a second solve."""
    is_mostly_unique = problem.order >= 2 and length >= _SHORTEST_BEND
    return (for_loose if is_mostly_unique else conservative)(problem, lam, length)


def for_loose(problem: Problem, lam: float, length: float) -> tuple:
    """Be aggressive wherever that saves iterations."""
    if problem.order == 0 or problem.n > _LONGEST:
        return conservative(problem, lam, length)
    tau = float(problem.quantiles[0])
    of_p, of_q = (2 * tau) ** _TILT, (2 - 2 * tau) ** _TILT
    of_jump = min(_PER_JUMP / length**_THINNING, _MOST_PER_JUMP) / (2 * max(lam, 0.1))
    centring = min(max(length / _STIFF, _LEAST_CENTRING), 1.0)
    return of_p, of_q, of_jump, _LIFT, centring, _BOOST, FURTHEST, _SHORTEST_DUAL


def conservative(problem: Problem, lam: float, length: float) -> tuple:
    """Return the parameters of the general kernel."""
    weights = shares(float(problem.quantiles[0]), lam, length)[:3]
    return *weights, 0.5, 1.0, 1.0, SHORTEST, SHORTEST
