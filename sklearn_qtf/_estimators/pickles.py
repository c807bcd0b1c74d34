"""Write pickles, and open those of this and of earlier releases."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from .._series.fitted.record import Record
from .._series.fitted.settings import Settings
from .._series.fitted.training_data import Reference

# Kept among the arguments of a fit by 0.1.0 or 0.2.0, so that it goes on as it did.
RECENTRING, BENDS = "recentring", "bends"
_Check = Callable[[Mapping[str, Any]], Settings]


def with_plain_record(state: Mapping[str, Any]) -> dict[str, Any]:
    """Copy an estimator's state, with its record as data that names no class."""
    plain = {"_record": state["_record"].as_plain()} if "_record" in state else {}
    return {**state, **plain}


def restore_transformer(
    state: dict[str, Any], defaults: dict[str, Any], check: _Check
) -> dict[str, Any]:
    """Rebuild the record, and give arguments added since their defaults."""
    state = defaults | state
    if "_record" in state:
        plain = state["_record"]
        released = {BENDS: "released", RECENTRING: "released"}
        added = defaults if "order" in plain else defaults | released
        plain = plain | {"settings": added | plain["settings"]}
        state["_record"] = Record.from_plain(plain, check)
    elif "_columns" in state and "n_iter_" in state:
        # Arguments spoiled after the fit made it unusable then too: it opens unfitted.
        with suppress(ValueError, TypeError, IndexError):
            arguments = {name: state[name] for name in defaults}
            settings = check(arguments | {RECENTRING: "constant"})
            state["_record"], state["groups_"] = _record_of_0_1(state, settings), None
    if "order_" not in state and "stiffness" in state and "_record" in state:
        state["order_"] = state["_record"].orders
    return state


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
