"""A fitted curve in compact form: its knots and the polynomial between them."""

import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy import ndarray
from numpy.polynomial import polynomial
from numpy.typing import ArrayLike

from .._series.fitted.curves import Sample
from .._series.input.positions import measure_from
from .._series.scalars import check_number
from .._solver import Solution

_FORMAT = "sklearn_qtf.TrendCurve"  # marks the JSON as ours
_VERSION = 1  # of the JSON's layout, so that a later one is refused and not misread
_UNREADABLE = KeyError, TypeError, ValueError, OverflowError, RecursionError


@dataclass(frozen=True, eq=False)
class TrendCurve:
    """A piecewise polynomial; call it at any positions.

    It is the falling-factorial form of a trend, written piece by piece so that rounding
    does not build up along a long series. Beyond the data it continues along the
    tangent at the nearer end.

    Attributes
    ----------
    breaks : ndarray of shape (n_pieces + 1,)
        The first position, the knots and the last position. A knot belongs to the piece
        that ends there.
    coefficients : ndarray of shape (n_pieces, order + 1)
        Of rising powers of the distance from the start of each piece.
    origin : Timestamp, Timedelta or None
        If positions are times, `breaks` counts seconds from this.

    Examples
    --------
    >>> from sklearn_qtf import TrendCurve, TrendFilterRegressor
    >>> X, y = [[0], [1], [2], [3], [4]], [4, 2, 0, 2, 4]
    >>> text = TrendFilterRegressor(1, lam=1e-6).fit(X, y).curve_.to_json()
    >>> TrendCurve.from_json(text)([0.5, 5]).round(3).tolist()
    [3.0, 6.0]
    """

    breaks: ndarray
    coefficients: ndarray
    origin: Any = None

    def __call__(self, positions: ArrayLike, derivative: int = 0) -> ndarray:
        """Return the curve, or a derivative per unit of position (or per second)."""
        derivative = check_number(derivative, "derivative", low=0, integer=True)
        x = measure_from(self.origin, positions)
        inside = x.clip(self.breaks[0], self.breaks[-1])
        values = self._within(inside, derivative)
        if derivative == 0:
            return values + (x - inside) * self._within(inside, 1)
        return values if derivative == 1 else np.where(x == inside, values, 0.0)

    @property
    def knots(self) -> Any:
        """Where the pieces meet: an array of numbers, or an index of times."""
        inner = self.breaks[1:-1]
        if self.origin is None:
            return inner
        return self.origin + pd.to_timedelta(inner, "s")

    def to_json(self) -> str:
        """Return versioned JSON, from which `from_json` makes the very same curve."""
        content = {
            "format": _FORMAT,
            "version": _VERSION,
            "breaks": self.breaks.tolist(),
            "coefficients": self.coefficients.tolist(),
            "origin": None if self.origin is None else self.origin.isoformat(),
        }
        return json.dumps(content, separators=(",", ":"))

    @classmethod
    def from_json(cls, text: str) -> Self:
        """Read what `to_json` wrote."""
        try:
            content = json.loads(text)
            if (content["format"], content["version"]) != (_FORMAT, _VERSION):
                raise ValueError(
                    f"it is {content['format']!r} version {content['version']}, and "
                    f"this release reads version {_VERSION}. Upgrade sklearn_qtf"
                )
            origin = _read_origin(content["origin"])
            breaks = np.array(content["breaks"], float)
            coefficients = np.array(content["coefficients"], float)
            _check_pieces(breaks, coefficients)
        except _UNREADABLE as error:
            reason = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise ValueError(f"Cannot read this as a TrendCurve: {reason}.") from error
        return cls(breaks, coefficients, origin)

    def save(self, path: str | Path) -> None:
        """Write `to_json` to a file."""
        Path(path).write_text(self.to_json(), encoding="utf-8")

    @classmethod
    def load(cls, path: str | Path) -> Self:
        """Read a file that `save` wrote."""
        return cls.from_json(Path(path).read_text(encoding="utf-8-sig"))

    def _within(self, x: ndarray, derivative: int) -> ndarray:
        piece = np.searchsorted(self.breaks[1:-1], x)
        coefficients = polynomial.polyder(self.coefficients.T, derivative)[:, piece]
        return polynomial.polyval(x - self.breaks[piece], coefficients, tensor=False)


def curve_of(sample: Sample, fit: Solution, exact: bool) -> TrendCurve:
    """Build the curve of a sample's fit, by an engine that may not be `exact`."""
    x, trend = sample.positions, fit.trend[:, 0]
    # Short of the exact optimum, the jumps off the knots are not yet zero.
    assert fit.jumps is not None
    knots = fit.knots[:, 0] if fit.converged and exact else fit.jumps[:, 0] != 0
    order, jumps = len(x) - len(knots) - 1, np.flatnonzero(knots)
    breaks = np.r_[x[0], x[jumps + order], x[-1]]
    # Neighbouring pieces share `order` positions. Interpolate each through order + 1
    # of its own, spread as widely as they can be.
    first, last = np.r_[0, jumps + 1], np.r_[jumps + order, len(x) - 1]
    used = np.linspace(first, last, order + 1, axis=1).round().astype(int)
    offsets, table = x[used] - breaks[:-1, None], trend[used]
    for a in range(1, order + 1):  # Newton's divided differences
        table[:, a:] = np.diff(table[:, a - 1 :]) / (offsets[:, a:] - offsets[:, :-a])
    for a in range(order - 1, -1, -1):  # multiplied out
        table[:, a:-1] -= offsets[:, [a]] * table[:, a + 1 :]
    return TrendCurve(breaks, table, sample.origin)


def _read_origin(text: Any) -> Any:
    if text is None:
        return None
    # pandas would also take "now", "today" or "NaT".
    if isinstance(text, str) and re.match(r"-?P-?\d", text):
        return pd.Timedelta(text)
    if isinstance(text, str) and re.match(r"-?\d{4,}-\d\d-\d\d", text):
        return pd.Timestamp(text)
    raise ValueError("its origin must be null, or an ISO time or duration")


def _check_pieces(breaks: ndarray, coefficients: ndarray) -> None:
    fits = coefficients.ndim == 2 and breaks.shape == (len(coefficients) + 1,)
    if not (fits and coefficients.size and (np.diff(breaks) >= 0).all()):
        raise ValueError(
            "its breaks must rise, with a row of coefficients between each"
        )
    if not (np.isfinite(breaks).all() and np.isfinite(coefficients).all()):
        raise ValueError("it holds values that are not finite numbers")
