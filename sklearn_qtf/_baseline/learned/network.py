"""The network that predicts each candidate's error, for NumPy and, in training, JAX.

It is a U-Net over a table of candidates by segments. Each cell sees its four
neighbours; the segments are merged until one is left, and then split again.
"""

import json
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from .candidate_grid import ROWS

FILE = Path(__file__).with_name("weights.json")
INPUTS = "rungs", "places"  # the file's names for the candidate and segment features
_CHANNELS = 32, 48, 64, 80  # at each level of the U-Net; the stored weights fix them
_MERGED = 4  # segments that become one at the next level
_CANDIDATES = np.argsort(ROWS.ravel())  # turns the rows back into a list of candidates
Dense = Callable[[str, Any, int], Any]  # a layer's name, its input and its width


class Prediction(NamedTuple):
    """The output for each candidate. Errors are logs, relative to the least."""

    error: Any  # from the true baseline
    relaxed_error: Any  # the same, with the penalty relaxed where `local_error` says
    peak_loss_logit: Any  # that the trend takes a quarter off the tallest peak's height
    drift_left_logit: Any  # that it leaves visible drift; only training uses this
    local_error: Any  # (candidates, segments)
    dips_logit: Any  # one for the series: that its peaks point the other way


def forward(xp: Any, dense: Dense, candidates: Any, segments: Any) -> Prediction:
    """Run the network on a batch of grids, with arrays of the library `xp`."""
    count, rows = candidates.shape[:2]
    cells = dense(INPUTS[0], candidates, _CHANNELS[0])
    cells = cells + dense(INPUTS[1], segments, _CHANNELS[0])[:, None]
    skipped = []
    for level, width in enumerate(_CHANNELS[1:]):
        for k in range(1 + (level == 1)):
            cells = _mix(xp, dense, f"down {level}.{k}", cells)
        skipped.append(cells)
        merged = cells.reshape(count, rows, -1, _MERGED * cells.shape[-1])
        if merged.shape[2] == 1:  # the top level pools, so as to ignore position
            merged = xp.concatenate([cells.mean(2), cells.max(2)], -1)[:, :, None]
        cells = dense(f"merge {level}", merged, width)
    for k in range(2):
        cells = _mix(xp, dense, f"top {k}", cells)
    whole = dense("whole", _rms_norm(xp, cells[:, :, 0]), 13)
    for level, skip in reversed(list(enumerate(skipped))):
        cells = dense(f"split {level}", cells, skip.shape[-1])
        cells = _mix(xp, dense, f"up {level}", skip + xp.repeat(cells, _MERGED, 2))
    local = dense("local", cells, 3).transpose(0, 1, 3, 2).reshape(count, 3 * rows, -1)
    of_candidates = whole[..., :12].reshape(count, 3 * rows, 4)[:, _CANDIDATES]
    error, relaxed, peak_loss, drift_left = of_candidates.transpose(2, 0, 1)
    return Prediction(
        error,
        relaxed,
        peak_loss,
        drift_left,
        local[:, _CANDIDATES],
        whole[..., 12].sum(1),
    )


def _mix(xp: Any, dense: Dense, name: str, cells: Any) -> Any:
    """Add to each cell what it learns from its neighbours."""
    own, width = _rms_norm(xp, cells), cells.shape[-1]
    if cells.shape[2] > 1:
        flat = xp.concatenate([own.reshape(-1, width), xp.zeros((1, width), own.dtype)])
        seen = flat.take(_neighbours(*cells.shape[:3]), axis=0)
    else:
        edge = xp.zeros_like(own[:, :1])
        padded = xp.concatenate([edge, own, edge], 1)
        usual = xp.repeat(own.mean(1, keepdims=True), own.shape[1], 1)
        seen = xp.concatenate([own, padded[:, :-2], padded[:, 2:], usual], -1)
    hidden = dense(f"{name} in", seen.reshape(*cells.shape[:3], -1), width)
    hidden *= hidden > 0
    change = dense(f"{name} out", hidden, width)
    change += cells
    return change


@cache
def _neighbours(*shape: int) -> ndarray:
    """Index each cell and its four neighbours. One past the last index is padding."""
    own = np.arange(np.prod(shape)).reshape(shape)
    at = np.pad(own, ((0, 0), (1, 1), (1, 1)), constant_values=own.size)
    rows, segments = at[:, :, 1:-1], at[:, 1:-1]
    around = rows[:, :-2], rows[:, 2:], segments[..., :-2], segments[..., 2:]
    return np.stack([own, *around], -1)


def _rms_norm(xp: Any, cells: Any) -> Any:
    squares = xp.einsum("...c,...c->...", cells, cells)
    return cells * (1 / xp.sqrt(squares / cells.shape[-1] + 0.01))[..., None]


def layers_of(weights: dict[str, Any]) -> Dense:
    def dense(name: str, values: Any, width: int) -> Any:
        matrix, bias = weights[name]
        flat = values.reshape(-1, values.shape[-1]) @ matrix
        flat += bias
        return flat.reshape(*values.shape[:-1], width)

    return dense


@cache
def stored_weights() -> dict[str, list[ndarray]]:
    layers = json.loads(FILE.read_text())["layers"]
    return {
        name: [np.array(part, "f4") for part in one] for name, one in layers.items()
    }


def predict(candidates: ndarray, segments: ndarray) -> Prediction:
    """Average the predictions for one candidate grid and for its mirror image."""
    both = (np.array([one, np.flip(one, -2)]) for one in (candidates, segments))
    prediction = forward(np, layers_of(stored_weights()), *both)
    prediction.local_error[1] = prediction.local_error[1, :, ::-1]
    return Prediction(*(one.mean(axis=0, dtype=float) for one in prediction))
