"""Tables and plots of the simulation studies, beside the published figures."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .report import save_table

PUBLISHED_AS = {
    "default": "detrend_eBIC",
    "eBIC": "detrend_eBIC",
    "SIC": "detrend_SIC",
    "hold-out": "detrend_valid",
    "crossing": "detrend_Xing",
    "crossing, BIC": "detrend_Xing",
    "windowed": "windows",
    "rqss": "rqss",
}
CELL = ["design", "n", "method", "quantile"]


def write_report(records: pd.DataFrame, reference: Path | None, out: Path) -> None:
    ours = records[records["method"].isin(PUBLISHED_AS)]
    rmse = _compare(ours, "rmse", CELL, reference)
    columns = [name for name in ours if name.startswith("caa ")]
    flags = ours.melt(CELL, columns, "threshold", "caa").dropna()
    flags["threshold"] = flags["threshold"].str.removeprefix("caa ").astype(float)
    caa = _compare(flags, "caa", [*CELL, "threshold"], reference)
    out.mkdir(parents=True, exist_ok=True)
    for name, table in ("rmse", rmse), ("caa", caa):
        # The published values belong to their authors: only comparisons are kept.
        kept = table.drop(columns=["published", "published_se"], errors="ignore")
        kept.round(4).to_csv(out / f"studies_{name}_cells.csv", index=False)
    if reference is not None:
        save_table(_summary(rmse, caa), out, "studies_summary")
        _plot_rmse(rmse).savefig(out / "studies_rmse.png", dpi=80)
        _plot_caa(caa).savefig(out / "studies_caa.png", dpi=80)
    if "lam" in records:
        save_table(_beside_peers(records), out, "studies_peers")


def _compare(
    records: pd.DataFrame, measure: str, keys: list[str], reference: Path | None
) -> pd.DataFrame:
    """Return each cell's mean, and how far it lies from the published one."""
    table = records.groupby(keys)[measure].agg(mean="mean", se="sem").reset_index()
    if reference is None:
        return table
    names = {measure: "published", "se": "published_se", "method": "published_as"}
    paper = pd.read_csv(reference / f"paper_{measure}.csv").rename(columns=names)
    table["published_as"] = table["method"].map(PUBLISHED_AS)
    table = table.merge(paper).drop(columns="published_as")
    table["ratio"] = table["mean"] / table["published"]
    combined = np.hypot(table["se"], table["published_se"])
    table["z"] = (table["mean"] - table["published"]) / combined
    return table


def _summary(rmse: pd.DataFrame, caa: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for (design, method), cells in rmse.groupby(["design", "method"]):
        flags = caa[(caa["design"] == design) & (caa["method"] == method)]
        ratio = cells["ratio"]
        rows.append(
            {
                "design": design,
                "method": method,
                "RMSE over published: mean": f"{ratio.mean():.2f}",
                "range": f"{ratio.min():.2f} to {ratio.max():.2f}",
                "RMSE cells within 3 s.e.": _within(cells),
                "CAA cells within 3 s.e.": _within(flags) if len(flags) else "",
            }
        )
    return pd.DataFrame(rows)


def _within(cells: pd.DataFrame) -> str:
    return f"{(cells['z'].abs() <= 3).sum()} of {len(cells)}"


def _beside_peers(records: pd.DataFrame) -> pd.DataFrame:
    """Compare shapes, as each method settles at its own height within the noise."""
    peaks = records[records["design"] == "peaks"]
    ours = peaks[(peaks["method"] == "default") & (peaks["quantile"] == 0.05)]
    rows = {"sklearn_qtf, default": ours.groupby("n")["shape"].mean()}
    for peer, runs in peaks[~peaks["method"].isin(PUBLISHED_AS)].groupby("method"):
        rows[f"{peer}, default"] = runs[runs["lam"].isna()].groupby("n")["shape"].mean()
        by_lam = runs.groupby(["n", "lam"])["shape"].mean()
        rows[f"{peer}, best lam"] = by_lam.groupby("n").min()
    table = pd.DataFrame(rows).T.map("{:.3f}".format).add_prefix("n = ")
    return table.rename_axis(index="method", columns=None).reset_index()


def _plot_rmse(rmse: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(11, 11), layout="constrained")
    grid = figure.subplots(4, 4, sharey="row")
    for row, (design, of_design) in zip(grid, rmse.groupby("design"), strict=True):
        for ax, (n, cells) in zip(row, of_design.groupby("n"), strict=False):
            _draw(ax, cells, "quantile", f"{design}, n = {n}")
            ax.set_yscale("log")
        row[0].set_ylabel("RMSE")
    for ax in figure.axes:
        ax.set_visible(ax.has_data())
    figure.legend(*grid[-1, 0].get_legend_handles_labels(), loc="upper right")
    return figure


def _plot_caa(caa: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(11, 8), layout="constrained")
    grid = figure.subplots(3, 4, sharey=True)
    for ax, (key, cells) in zip(grid.flat, caa.groupby(["quantile", "n"]), strict=True):
        _draw(ax, cells, "threshold", "quantile {}, n = {}".format(*key))
    grid[1, 0].set_ylabel("class-averaged accuracy")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside right upper")
    return figure


def _draw(ax: Axes, cells: pd.DataFrame, along: str, title: str) -> None:
    """Draw our means as lines, and the published ones as crosses."""
    for k, method in enumerate(PUBLISHED_AS):
        part, colour = cells[cells["method"] == method], f"C{k}"
        x = part[along].astype(str)
        ax.plot(x, part["mean"], color=colour, label=method)
        if method != "default":
            ax.plot(x, part["published"], "x", color=colour)
    ax.set(title=title, xlabel=along)
