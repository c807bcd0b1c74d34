"""The network that judges a ladder, stated once for NumPy and for its training.

It is a U-Net over rows of rungs and places: each cell sees its four neighbours, the
places are merged until one is left, and what that knows is handed back down.
"""

import json
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from .ladder import ROWS

FILE = Path(__file__).with_name("weights.json")
_CHANNELS, _MERGED = (32, 48, 64, 80), 4
_RUNGS = np.argsort(ROWS.ravel())
Dense = Callable[[str, Any, int], Any]  # a layer's name, its input and its width


class Verdict(NamedTuple):
    """What the network expects of each rung. Errors are logs, over the least."""

    plain: Any  # the error of the rung as it is
    eased: Any  # and once it is eased where `local` asks for that
    eats: Any  # the log odds that it takes a quarter off the peaks
    leaves: Any  # and that it leaves drift to be seen, which only guides the training
    local: Any  # (rungs, places): the error about each place
    dips: Any  # the log odds that the signal points the other way


def forward(xp: Any, dense: Dense, rungs: Any, places: Any) -> Verdict:
    """Judge a batch of ladders, with arrays of the library `xp`."""
    count, rows = rungs.shape[:2]
    cells = dense("rungs", rungs, _CHANNELS[0])
    cells = cells + dense("places", places, _CHANNELS[0])[:, None]
    skipped = []
    for level, width in enumerate(_CHANNELS[1:]):
        for k in range(1 + (level == 1)):
            cells = _mix(xp, dense, f"down {level}.{k}", cells)
        skipped.append(cells)
        merged = cells.reshape(count, rows, -1, _MERGED * cells.shape[-1])
        if merged.shape[2] == 1:  # at the top, where a thing lies no longer matters
            merged = xp.concatenate([cells.mean(2), cells.max(2)], -1)[:, :, None]
        cells = dense(f"merge {level}", merged, width)
    for k in range(2):
        cells = _mix(xp, dense, f"top {k}", cells)
    whole = dense("whole", _normal(xp, cells[:, :, 0]), 13)
    for level, skip in reversed(list(enumerate(skipped))):
        cells = dense(f"split {level}", cells, skip.shape[-1])
        cells = _mix(xp, dense, f"up {level}", skip + xp.repeat(cells, _MERGED, 2))
    local = dense("local", cells, 3).transpose(0, 1, 3, 2).reshape(count, 3 * rows, -1)
    of_rungs = whole[..., :12].reshape(count, 3 * rows, 4)[:, _RUNGS]
    plain, eased, eats, leaves = of_rungs.transpose(2, 0, 1)
    return Verdict(plain, eased, eats, leaves, local[:, _RUNGS], whole[..., 12].sum(1))


def _mix(xp: Any, dense: Dense, name: str, cells: Any) -> Any:
    """Add to each cell what it learns from its neighbours."""
    own, width = _normal(xp, cells), cells.shape[-1]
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
    """Number each cell and the four about it. One past the last is beyond the edge."""
    own = np.arange(np.prod(shape)).reshape(shape)
    at = np.pad(own, ((0, 0), (1, 1), (1, 1)), constant_values=own.size)
    rows, places = at[:, :, 1:-1], at[:, 1:-1]
    around = rows[:, :-2], rows[:, 2:], places[..., :-2], places[..., 2:]
    return np.stack([own, *around], -1)


def _normal(xp: Any, cells: Any) -> Any:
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


def judge(rungs: ndarray, places: ndarray) -> Verdict:
    """Judge one ladder from both ends, which steadies the verdict."""
    both = np.array([rungs, rungs[:, ::-1]]), np.array([places, places[::-1]])
    verdict = forward(np, layers_of(stored_weights()), *both)
    verdict.local[1] = verdict.local[1, :, ::-1]
    return Verdict(*(one.mean(axis=0, dtype=float) for one in verdict))
