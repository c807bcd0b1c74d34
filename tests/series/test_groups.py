"""Long tables: each id is a series of its own."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from sklearn_qtf import (
    BaselineDetrender,
    QuantileTrendFilter,
    SignalDetector,
    SirQRDetrender,
    WindowedQuantileTrendFilter,
    detrend,
)
from sklearn_qtf.plotting import BaselineDisplay, SelectionDisplay


def site(level, n, step):
    t, rng = np.arange(n), np.random.default_rng(n)
    signal = level + 3 * np.sin(t / level) + 20 * np.exp(-0.5 * ((t - 200) / 2) ** 2)
    values = np.c_[signal, signal / 2] + 0.2 * rng.normal(size=(n, 2))
    return pd.DataFrame(
        values, pd.date_range("2024", periods=n, freq=step, name="time"), ["pm", "voc"]
    )


SITES = {"A": site(100, 400, "s"), "B": site(25, 300, "7s"), "C": site(60, 500, "s")}
LONG = pd.concat(SITES, names=["site"]).sample(frac=1, random_state=0)
FLAT, IDS = LONG.droplevel("site"), LONG.index.get_level_values("site")


def apart(model, method="fit_transform"):
    model = clone(model).set_output(transform="pandas")
    return pd.concat({k: getattr(model, method)(v) for k, v in SITES.items()}).loc[
        LONG.index
    ]


@pytest.mark.parametrize(
    "model",
    [
        BaselineDetrender(),
        BaselineDetrender(peak_width="20s", recenter=True, mode="divide", n_jobs=2),
        QuantileTrendFilter([0.9, 0.1], breaks=["2024-01-01 00:02"]),
        WindowedQuantileTrendFilter(lam=9, window_size="4min", overlap="90s"),
        SirQRDetrender(),
    ],
    ids=repr,
)
def test_each_id_is_fitted_as_if_alone(model):
    expected = apart(model)
    assert_array_equal(model.fit_transform(LONG), expected)
    assert_array_equal(model.transform(LONG.swaplevel()), expected)
    assert_array_equal(model.fit(FLAT, groups=IDS).transform(FLAT), expected)
    assert model.groups_.tolist() == ["A", "B", "C"]


def test_arrays_take_positions_or_keep_the_order_of_their_rows():
    model, stacked = BaselineDetrender(lam=50), pd.concat(SITES)
    timed = model.fit_transform(FLAT.to_numpy(), positions=FLAT.index, groups=list(IDS))
    assert_array_equal(timed, apart(model))
    ids = stacked.index.codes[0]
    counted = model.fit_transform(stacked.to_numpy(), groups=np.c_[ids, ids // 2])
    assert_array_equal(counted, model.fit_transform(stacked))


def test_known_ids_keep_their_lam_and_a_new_one_gets_its_own():
    model = BaselineDetrender().fit(LONG.drop("B", level="site"))
    assert model.lam_.shape == (4, 1)
    assert_array_equal(model.transform(LONG), apart(model))
    assert model.score(LONG.drop("B", level="site")) == pytest.approx(
        sum(clone(model).fit(SITES[k]).score(SITES[k]) for k in "AC")
    )
    with pytest.warns(UserWarning, match="Pass groups= here too"):
        model.transform(SITES["A"])


def test_groups_are_routed_through_a_pipeline_to_the_events():
    with config_context(enable_metadata_routing=True):
        step = (
            BaselineDetrender()
            .set_fit_request(groups=True)
            .set_transform_request(groups=True)
        )
        detector = (
            SignalDetector(rule="noise")
            .set_fit_request(groups=True)
            .set_predict_request(groups=True)
        )
        pipeline = make_pipeline(step, detector).set_output(transform="pandas")
        flags = pipeline.fit(FLAT, groups=IDS).predict(FLAT[:-1], groups=IDS[:-1])
    assert 0.005 < flags.mean() < 0.04
    events = detector.events(step.transform(FLAT, groups=IDS), groups=IDS)
    assert events[["group", "series"]].to_numpy().tolist() == [
        [k, c] for k in "ABC" for c in ("pm", "voc")
    ]
    assert events["peak_position"].tolist() == [SITES[k].index[200] for k in "AABBCC"]


def test_the_detector_has_a_level_for_each_id():
    detector = SignalDetector(0.9).fit(LONG.drop("C", level="site"))
    assert_allclose(
        detector.threshold_, np.ravel([SITES[k].quantile(0.9) for k in "AB"])
    )
    flags = pd.DataFrame(detector.predict(LONG), LONG.index)
    assert_allclose(flags.groupby("site").mean(), 0.1)


def test_the_displays_and_the_repairs_name_a_group():
    stepped = LONG + 30 * ((IDS == "C") & (FLAT.index > "2024-01-01 00:05"))[:, None]
    model, axes = BaselineDetrender().fit(stepped), Figure().subplots(6)
    assert model.repairs_.query("kind == 'step'")["group"].tolist() == ["C", "C"]
    display = BaselineDisplay.from_estimator(
        model, stepped, series="voc", group="B", ax=axes[:2]
    )
    assert_array_equal(display.data, SITES["B"]["voc"])
    SelectionDisplay.from_estimator(model, series="voc", group="B", ax=axes[2:])
    assert axes[2].lines[1].get_xdata()[0] == model.lam_[3]


@pytest.mark.parametrize("fitted", [True, False])
def test_a_dask_frame(fitted):
    from sklearn_qtf import dask

    model, table = BaselineDetrender(), LONG.reset_index("site")
    lazy = dask.detrend(
        dd.from_pandas(table, 4), model.fit(LONG) if fitted else model, groups="site"
    )
    result = lazy.compute(scheduler="sync").set_index("site", append=True).swaplevel()
    assert result.index.equals(
        dd.from_pandas(table, 4)
        .compute()
        .set_index("site", append=True)
        .swaplevel()
        .index
    )
    assert_array_equal(result.loc[LONG.index], apart(model))


def test_detrend_takes_the_names_of_columns():
    table = LONG.reset_index()
    result = detrend(table, groups="site")
    pd.testing.assert_frame_equal(result[["site", "time"]], table[["site", "time"]])
    assert_array_equal(result[["pm", "voc"]], apart(BaselineDetrender()))


@pytest.mark.parametrize(
    "arrange",
    [lambda X: X, lambda X: X.sort_index(), lambda X: X.sample(frac=1, random_state=0)],
)
def test_stacked_series_without_groups_get_a_warning(arrange):
    stacked = arrange(pd.concat([SITES["A"], SITES["C"][:400]]))
    with pytest.warns(UserWarning, match="Pass groups="):
        BaselineDetrender(lam=50).fit(stacked)
    BaselineDetrender(lam=50).fit(stacked, groups=np.zeros(800))


def test_restarting_times_warn_and_mere_replicates_do_not():
    later = SITES["C"].shift(freq="300ms")
    with pytest.warns(UserWarning, match="Pass groups="):
        BaselineDetrender(lam=50).fit(pd.concat([SITES["A"], later]))
    noise = np.random.default_rng(0).normal(size=(1200, 2))
    assert (
        BaselineDetrender(lam=50).fit(pd.concat([SITES["A"]] * 3) + noise).groups_
        is None
    )


@pytest.mark.parametrize(
    ("model", "groups", "message"),
    [
        (BaselineDetrender(), IDS[1:], "an id for each of the 1200 rows; got 1199"),
        (BaselineDetrender(), "site", "an id for each"),
        (BaselineDetrender(), IDS.where(IDS != "B"), "no id for row"),
        (BaselineDetrender(axis=1), IDS, "need axis=0"),
    ],
)
def test_bad_groups_are_refused(model, groups, message):
    with pytest.raises(ValueError, match=message):
        model.fit(FLAT, groups=groups)


def test_ids_may_be_levels_coordinates_or_a_series_in_another_order():
    expected, table = apart(BaselineDetrender())["pm"], LONG.reset_index()
    assert_array_equal(detrend(LONG["pm"], groups="site"), expected)
    turned = {"groups": table["site"][::-1], "positions": table["time"][::-1]}
    assert_array_equal(detrend(table["pm"], **turned), expected)
    stacked = xr.DataArray(LONG["pm"])
    assert_array_equal(detrend(stacked), expected)
    assert_array_equal(
        detrend(stacked.reset_index(stacked.dims[0]), groups="site"), expected
    )


def test_a_level_that_spells_the_given_ids_is_not_the_positions():
    table = pd.concat({7: SITES["A"], 8: SITES["C"]}).droplevel(1).rename_axis("id")
    table = table.assign(time=table.groupby("id").cumcount()).reset_index()
    indexed = table.set_index(["time", "id"])
    expected = detrend(table, groups="id", positions="time")[["pm", "voc"]]
    assert_array_equal(detrend(indexed, groups="id"), expected)
    assert_array_equal(detrend(table, groups="id")[["pm", "voc"]], expected)
