"""sktime's and skpro's own checks.

Four of sktime's checks run through hundreds of indexes and horizons, on code that all the
forecasters share. By default one class takes those; with SKCOUNT_ALL_CHECKS=1, every class does.
"""

import os

import pytest
from panel_cases import each_forecaster, forecaster
from skpro.utils import check_estimator as check_distribution
from sktime.utils.estimator_checks import check_estimator

from skcount import metrics
from skcount.forecasting._distribution import CountDistribution

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SWEEPS = [
    "test_predict_interval",
    "test_predict_time_index",
    "test_predict_time_index_with_X",
    "test_update_predict_predicted_index",
]


def assert_passed(results):
    assert results
    assert {check: result for check, result in results.items() if result != "PASSED"} == {}


@each_forecaster
def test_forecaster(name):
    left = None if name == "poisson" or os.environ.get("SKCOUNT_ALL_CHECKS") else SWEEPS
    assert_passed(check_estimator(type(forecaster(name)), tests_to_exclude=left, verbose=False))


@pytest.mark.parametrize("name", [name for name in metrics.__all__ if name[0].isupper()])
def test_metric(name):
    assert_passed(check_estimator(getattr(metrics, name), verbose=False))


def test_distribution():
    assert_passed(check_distribution(CountDistribution, verbose=False))
