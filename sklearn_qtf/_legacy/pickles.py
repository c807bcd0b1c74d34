"""Bring the pickled state of an estimator, from any release, to today's layout."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._series.fitted.record import Record
from .._series.fitted.settings import Settings
from .._series.fitted.training_data import Reference
from .bends import relax_penalty
from .constant_shift import shifted

# Keys stored among a fit's arguments, which select the methods of earlier releases.
_RECENTRING = "recentring"  # marks a fit by 0.1.0
_BENDS = "bends"  # marks a fit by 0.2.0
_Check = Callable[[Mapping[str, Any]], Settings]


def upgrade_transformer(
    state: dict[str, Any], defaults: dict[str, Any], check: _Check
) -> dict[str, Any]:
    """Rebuild the record, and give arguments added since their defaults."""
    state, check = defaults | state, partial(_settings_as_fitted, check)
    if "_record" in state:
        plain = state["_record"]
        added = defaults if "order" in plain else defaults | {_BENDS: "released"}
        plain = plain | {"settings": added | plain["settings"]}
        state["_record"] = Record.from_plain(plain, check)
    elif "_columns" in state and "n_iter_" in state:
        # If its arguments were made invalid after the fit, it opens unfitted.
        with suppress(ValueError, TypeError, IndexError):
            arguments = {name: state[name] for name in defaults}
            settings = check(arguments | {_RECENTRING: "constant"})
            state["_record"], state["groups_"] = _record_of_0_1(state, settings), None
    if "order_" not in state and "stiffness" in state and "_record" in state:
        state["order_"] = state["_record"].orders
    return state


def upgrade_detector(state: dict[str, Any]) -> dict[str, Any]:
    """Give a detector the arguments and the fitted attributes added since."""
    if "threshold_" in state:  # release 0.1.0 kept only the levels
        rule = state.get("_rule", (state["rule"], state["threshold"]))
        # Release 0.3.0 added a fourth item, which chose 0.2.0's way to find the noise.
        state = {"groups_": None, "_ids": None, "_roles": {}} | state
        state["_rule"] = rule[:3]
        # Up to 0.3.0, a fit kept neither the noise nor the step.
        unknown = np.full((len(state["threshold_"]), 2), np.nan)
        state = {"_noise": unknown, "_step": np.nan, "_axis": 0, "_alarm": None} | state
    return {"direction": "up", "axis": 0} | state


def upgrade_stream(state: dict[str, Any]) -> dict[str, Any]:
    """Release 0.2.0 knew the history of an `OnlineDetrender` by its first row."""
    if "_first_row" in state:
        state = dict(state)
        state["_opening"] = state.pop("_first_row")[:, None]
    return state


def _settings_as_fitted(check: _Check, arguments: Mapping[str, Any]) -> Settings:
    """Check the arguments, and put back the two methods that are no longer used."""
    settings = check(arguments)
    if settings.recenter and arguments.get(_RECENTRING) == "constant":
        settings = replace(settings, adjust=shifted, needs_whole_series=True)
    if _BENDS not in arguments and _RECENTRING not in arguments:
        return settings
    refine = relax_penalty if settings.bends and settings.peak_width is None else None
    return replace(settings, bends=False, refine=refine, plans=False, bridges=False)


def _record_of_0_1(state: dict[str, Any], settings: Settings) -> Record:
    """Release 0.1.0 kept no step, so its lam goes on counting the steps of any data."""
    digest, positions, weights = state.pop("_training", None) or (None, None, None)
    columns, kept = state.pop("_columns"), state.pop("_positions")
    axis, unit_weights = state["axis_"], None
    if weights is not None:
        means = weights.mean(axis=None if axis else 0, where=weights > 0)
        unit_weights = np.atleast_1d(means)
    reference = Reference(
        from_labels=positions is None,
        positions=pd.Index(kept) if axis else positions,
        weights=weights if weights is not None and np.ptp(weights) else None,
        unit_weights=unit_weights,
        digest=digest,
    )
    lam = state.get("lam_", settings.lam[None])[:, np.argsort(settings.ranks)]
    return Record(settings, axis, columns, lam, reference)
