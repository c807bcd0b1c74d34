"""The default ahead of classifiers and PLS, on real labelled stacks of spectra."""

import runpy
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from numpy import ndarray

from sklearn_qtf import BaselineDetrender

from .report import make_parser, save_table

RIVALS = ["derivative", "asls", "airpls", "arpls", "emsc", "ebic", "none"]


def steadiness(X: ndarray, x: ndarray) -> dict[str, float]:
    """Refit on shuffled rows, on random halves, and with a quarter more noise."""
    rng = np.random.default_rng(0)

    def fit(rows: ndarray) -> BaselineDetrender:
        return BaselineDetrender(axis=1).fit(rows, positions=x)

    baselines, order = fit(X).baseline(X), rng.permutation(len(X))
    ranges = np.ptp(X - baselines, axis=1)
    shuffled = abs(fit(X[order]).baseline(X) - baselines).max() / ranges.max()
    lams = [
        [fit(X[half]).lam_.item() for half in np.array_split(rng.permutation(order), 2)]
        for _ in range(5)
    ]
    noise = 0.605 * np.median(abs(np.diff(X, 2)), axis=1, keepdims=True)
    noisier = X + noise / 4 * rng.normal(size=X.shape)
    moves = abs(fit(noisier).baseline(noisier) - baselines).max(axis=1)
    return {
        "shuffled: largest change": shuffled,
        "halves: largest ratio of lam": np.exp(np.ptp(np.log(lams), axis=1).max()),
        "noisier: largest move, %": 100
        * (moves[ranges > 0] / ranges[ranges > 0]).max(),
    }


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("stacks", type=Path, help="folder of the stacks and score.py")
    args = parser.parse_args()
    script = runpy.run_path(str(args.stacks / "score.py"))
    warnings.simplefilter("ignore")
    table = script["ratios"](args.stacks, script["errors"](args.stacks))
    table = table[["ours", *RIVALS]].rename(columns={"ours": "default"})
    recentred = script["errors"](args.stacks, recenter=True)
    table.insert(1, "recentred", script["ratios"](args.stacks, recentred)["ours"])
    save_table(
        table.map("{:.2f}".format).reset_index(names="stack"), args.out, "stacks"
    )
    rows = {
        name: steadiness(one["X"].astype(float), one["x"].astype(float))
        for name, one in script["load"](args.stacks).items()
    }
    table = pd.DataFrame(rows).T.map("{:.2g}".format).reset_index(names="stack")
    save_table(table, args.out, "stacks_steadiness")


if __name__ == "__main__":
    main()
