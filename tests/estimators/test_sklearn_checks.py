"""scikit-learn's own checks, including those that `check_estimator` leaves out."""

import warnings

import pytest
from sklearn.base import clone
from sklearn.utils import estimator_checks

from sklearn_qtf import (
    BaselineDetrender,
    OnlineDetrender,
    QuantileTrendFilter,
    SirQRDetrender,
    WindowedQuantileTrendFilter,
)

ROWS_ARE_TIME_STEPS = dict.fromkeys(
    ["check_methods_sample_order_invariance", "check_methods_subset_invariance"],
    "the rows are the time steps of one series",
)
MODELS = [
    QuantileTrendFilter(),
    QuantileTrendFilter([0.9, 0.1], lam=3),
    WindowedQuantileTrendFilter(window_size=24, overlap=12, lam=0.3),
    BaselineDetrender(),
    SirQRDetrender(),
]


@pytest.mark.parametrize("axis", ["auto", 0, 1])
@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_estimator_checks(model, axis):
    estimator_checks.check_estimator(
        model.set_params(axis=axis),
        expected_failed_checks=None if axis == 1 else ROWS_ARE_TIME_STEPS,
        on_skip=None,
    )


@pytest.mark.slow
def test_the_osqp_engine():
    estimator_checks.check_estimator(
        QuantileTrendFilter([0.9, 0.1], lam=3, solver="osqp"),
        expected_failed_checks=ROWS_ARE_TIME_STEPS,
        on_skip=None,
    )


def test_the_online_detrender():
    estimator_checks.check_estimator(
        OnlineDetrender(), expected_failed_checks=ROWS_ARE_TIME_STEPS, on_skip=None
    )


@pytest.mark.parametrize(
    "check",
    [
        "check_dataframe_column_names_consistency",
        "check_global_output_transform_pandas",
        "check_set_output_transform",
        "check_set_output_transform_pandas",
        "check_transformer_get_feature_names_out",
        "check_transformer_get_feature_names_out_pandas",
    ],
)
@pytest.mark.parametrize(
    "model",
    [OnlineDetrender(), *(clone(m).set_params(axis=k) for m in MODELS for k in (0, 1))],
    ids=repr,
)
def test_names_and_output(model, check):
    with warnings.catch_warnings():  # these checks mix frames and arrays on purpose
        warnings.filterwarnings("ignore", "X (has|does not have valid) feature names")
        getattr(estimator_checks, check)(type(model).__name__, model)
