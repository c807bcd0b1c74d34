"""A stiffer and a more flexible baseline, for a user who dislikes the one chosen."""

from dataclasses import replace

import numpy as np
from numpy import ndarray

from .batch import Batch

_FACTORS = 10.0, 100.0, 1000.0  # of lam, tried in turn until the baseline changes
_VISIBLE = 0.01  # of the range of the readings: a change that shows in a plot


def alternatives_to(batch: Batch, baseline: ndarray) -> dict[str, ndarray]:
    """Solve the batch's one series again, and name each result by what gives it."""
    settings, y, found = batch.settings, batch.series.values[0], {}
    if np.isnan(baseline).all():
        return {}
    if np.isnan(batch.lam).any():  # a series that the fit has not met
        ((_, outcome),) = batch.solve([0])
        posed = outcome.problem
        batch = replace(batch, lam=posed.lam[None], order=np.array([posed.order]))
    name, value = "lam", batch.lam[0, settings.kept[0]]
    value *= 2 if settings.reweighting else 1
    visible = _VISIBLE * (np.nanmax(y) - np.nanmin(y))
    if "stiffness" in settings.arguments and np.isnan(settings.lam).any():
        name, value = "stiffness", settings.stiffness
    for power in 1, -1:
        for factor in (one**power for one in _FACTORS):
            changes = {name: value * factor} if name == "stiffness" else {}
            trial = replace(batch, settings=replace(settings, **changes))
            other = replace(trial, lam=batch.lam * factor).trends()[0, :, 0]
            if np.nanmax(abs(other - baseline)) > visible:
                break
        found[f"{name}={value * factor:.6g}"] = other
    return found
