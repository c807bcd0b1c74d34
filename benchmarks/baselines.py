"""The default baseline beside pybaselines, on real signals whose baseline is known."""

import runpy
import sys
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from numpy import ndarray
from pybaselines import Baseline

from sklearn_qtf import BaselineDetrender, quantile_trend_filter
from sklearn_qtf.datasets import make_peaks

from .report import make_parser, read_day, save_table

PEERS = ["arpls", "airpls", "asls", "aspls", "beads", "mor", "snip", "imodpoly"]
FAMILIES = {"raman": "Raman", "xrd": "diffraction", "hplc": "HPLC", "blank": "blanks"}
SETTINGS = {
    "default": {},
    "recentred": {"recenter": True},
    "ebic": {"criterion": "ebic"},
    "not robust": {"robust": False},
}


def load(path: Path) -> dict[str, tuple[ndarray, ndarray]]:
    """Read arrays named NAME__raw and NAME__baseline."""
    arrays = np.load(path)
    names = [key.removesuffix("__raw") for key in arrays if key.endswith("__raw")]
    return {
        n: (arrays[f"{n}__raw"] * 1.0, arrays[f"{n}__baseline"] * 1.0) for n in names
    }


def ours(y: ndarray, **settings: object) -> ndarray:
    return BaselineDetrender(**settings).fit(y[:, None]).trend_[:, 0]


def errors_of(y: ndarray, truth: ndarray) -> dict[str, float]:
    """Score each method, and how far ours moves if the series is cropped or noisier."""
    y = y.astype(float)

    def error(baseline: ndarray, other: ndarray = truth) -> float:
        return 100 * np.std(baseline - other) / np.ptp(y - truth)

    with warnings.catch_warnings(record=True, action="always") as caught:
        default = ours(y)
    with warnings.catch_warnings(action="ignore"):
        row = {name: error(ours(y, **settings)) for name, settings in SETTINGS.items()}
        lams = 2.0 ** np.arange(3 * np.log2(len(y)) - 6)
        row["best lam"] = min(
            error(quantile_trend_filter(y, 0.05, lam=v).trend) for v in lams
        )
        row |= {name: error(getattr(Baseline(), name)(y)[0]) for name in PEERS}
        kept = slice(len(y) // 10, -(len(y) // 10))
        noise = (
            np.median(abs(np.diff(y)))
            / 2
            * np.random.default_rng(0).normal(size=len(y))
        )
        for name in "default", "ebic":
            fit = partial(ours, **SETTINGS[name])
            whole = default if name == "default" else fit(y)
            row[f"{name}, cropped"] = error(fit(y[kept]), whole[kept])
            row[f"{name}, noisier"] = error(fit(y + noise), whole)
    return row | {"warned": float(bool(caught))}


def by_family(errors: pd.DataFrame) -> pd.DataFrame:
    methods = [*SETTINGS, "best lam", *PEERS]
    logs = np.log(errors[methods]).groupby(errors.index.str.split("_").str[0]).mean()
    logs.loc["all"] = logs.mean()
    table = np.exp(logs).rename(FAMILIES).T.map("{:.3g}".format)
    far = errors[methods].gt(4 * errors["best lam"], axis=0).mean()
    return table.assign(**{"over 4 x best lam": far.map("{:.0%}".format)})


def further(
    errors: pd.DataFrame, folder: Path, day: pd.DataFrame | None
) -> Iterator[list]:
    """Yield a figure's name, and its value for the default and for the eBIC."""

    def both(name: str, measure: Callable[..., str]) -> list:
        return [name, *(measure(**SETTINGS[key]) for key in ("default", "ebic"))]

    yield ["signals with a warning", f"{errors['warned'].mean():.0%}", ""]
    for change in "cropped", "noisier":
        moves = [errors[f"{name}, {change}"] for name in ("default", "ebic")]
        shown = (f"{m.median():.2f}; {(m > 2).mean():.0%}" for m in moves)
        yield [f"move when {change}: median; share over 2", *shown]
    yield both(
        "lactose: mean and least area kept; error, mM", partial(_lactose, folder)
    )
    yield both("peaks design: RMSE about the 0.05 quantile", partial(_peaks, False))
    yield both("peaks design, recentred: RMSE", partial(_peaks, True))
    if day is not None:
        yield both("sensor day: Spearman ab, ac, bc", partial(_agreement, day))
        yield both("two-hour cuts: least and median plume kept", partial(_cuts, day))


def _lactose(folder: Path, **settings: object) -> str:
    runs = np.load(folder / "lactose.npz")
    X, y = runs["X"].astype(float), runs["y"]
    line = np.linspace(X[:, :20].mean(axis=1), X[:, -20:].mean(axis=1), X.shape[1]).T
    areas = BaselineDetrender(axis=1, **settings).fit_transform(X).sum(axis=1)
    misses = [
        np.polyval(np.polyfit(np.delete(areas, i), np.delete(y, i), 1), areas[i]) - y[i]
        for i in range(len(y))
    ]
    kept, error = areas / (X - line).sum(axis=1), np.sqrt(np.mean(np.square(misses)))
    return f"{kept.mean():.1%}, {kept.min():.1%}; {error:.3f}"


def _peaks(recenter: bool, **settings: object) -> str:
    sets = (make_peaks(1000, random_state=seed) for seed in range(100))
    shift = 0 if recenter else 0.25 * 1.645
    misses = [
        ours(d.y, recenter=recenter, **settings) + shift - d.baseline for d in sets
    ]
    return f"{np.sqrt(np.mean(np.square(misses), axis=1)).mean():.4f}"


def _agreement(day: pd.DataFrame, **settings: object) -> str:
    flat = pd.DataFrame(BaselineDetrender(**settings).fit_transform(day))
    return ", ".join(
        f"{r:.3f}" for r in flat.corr("spearman").to_numpy()[np.triu_indices(3, 1)]
    )


def _cuts(day: pd.DataFrame, **settings: object) -> str:
    """Compare each cut's tallest plume with its height over the paper's baseline."""
    whole, kept = BaselineDetrender(lam=np.exp(12.5)).fit_transform(day), []
    for start in range(0, len(day) - 7199, 7200):
        cut = BaselineDetrender(**settings).fit_transform(day[start : start + 7200])
        reference = whole[start : start + 7200]
        at = np.nanargmax(reference, axis=0), np.arange(day.shape[1])
        kept += list(cut[at] / reference[at])
    return f"{min(kept):.0%}, {np.median(kept):.0%}"


def by_facts(folder: Path) -> pd.DataFrame:
    """Count the signals that come out as their labels ask, by the folder's script."""
    sys.path.insert(0, str(folder))
    script = runpy.run_path(str(folder / "score.py"))
    warned = []

    def watched(*signal: object) -> ndarray:
        with warnings.catch_warnings(record=True, action="always") as caught:
            baseline = script["ours"](*signal)
        warned.append(bool(caught))
        return baseline

    methods = {"default": watched, "arpls": script["arpls"]}
    methods["recentred"] = partial(script["ours"], recenter=True)
    methods["ebic"] = partial(script["ours"], criterion="ebic")
    failed = pd.DataFrame(
        {k: script["verdicts"](folder, m) for k, m in methods.items()}
    )
    failed, count = failed.map(bool), len(failed)
    rows = [
        [f"{name} passes", f"{(~one).sum()} of {count}"] for name, one in failed.items()
    ]
    for name, among in ("failing", failed["default"]), ("passing", ~failed["default"]):
        rows += [
            [
                f"default warns, of those {name}",
                f"{(among & np.array(warned)).sum()} of {among.sum()}",
            ]
        ]
    return pd.DataFrame(rows, columns=["figure", "signals"])


def main() -> None:
    parser = make_parser(__doc__, data=True)
    parser.add_argument(
        "signals", type=Path, help="folder of signals.npz and lactose.npz"
    )
    parser.add_argument("--facts", type=Path, help="folder of labelled signals")
    args = parser.parse_args()
    if args.facts:
        save_table(by_facts(args.facts), args.out, "baselines_facts")
    signals = load(args.signals / "signals.npz")
    rows = Parallel(-1)(delayed(errors_of)(*pair) for pair in signals.values())
    errors = pd.DataFrame(rows, list(signals))
    save_table(
        by_family(errors).reset_index(names="method"), args.out, "baselines_errors"
    )
    table = further(errors, args.signals, read_day(args.data))
    save_table(
        pd.DataFrame(table, columns=["figure", "default", "ebic"]),
        args.out,
        "baselines_further",
    )


if __name__ == "__main__":
    main()
