"""Summaries and tests, the same for every fitted model."""

from html import escape
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc, chdtri, chndtr, ndtr, ndtri

from skcount.core.inference import FREE, UNUSED, Estimates
from skcount.inputs.messages import name_some, warn
from skcount.inputs.parameters import check_choice
from skcount.reporting.hypotheses import read_hypothesis

STATIONARY = "stationary"  # the covariance that inverts the expected information

_NOTES = np.array(["", "on its bound", "", "no finite estimate", "given"])
_SURE_SHIFT = 1e7  # a noncentrality at which any test rejects; scipy fails on far larger ones


class ChiSquareTest(NamedTuple):
    """The result of a Wald or likelihood-ratio test."""

    statistic: float
    df: int
    p_value: float


class Summary(pd.DataFrame):
    """A table of estimates that prints the figures in its `attrs` below itself."""

    def _footer(self) -> str:
        figures = (
            f"{name}: {value:.10g}" if isinstance(value, float) else f"{name}: {value}"
            for name, value in self.attrs.items()
        )
        return "   ".join(figures)

    def __repr__(self) -> str:
        with pd.option_context("display.max_columns", None, "display.width", 120):
            return f"{super().__repr__()}\n\n{self._footer()}"

    def _repr_html_(self) -> str | None:
        table = super()._repr_html_()
        return table and f"{table}<p>{escape(self._footer())}</p>"


class Report(NamedTuple):
    """Labelled estimates, and the kind of covariance by which they are judged."""

    estimates: Estimates
    labels: pd.Index
    covariance: str

    @classmethod
    def of(cls, estimates: Estimates, labels: pd.Index, covariance: str | None) -> "Report":
        """Check a user's choice of covariance. None stands for the fit's default."""
        kind = check_choice("covariance", covariance, [None, *estimates.covariances])
        return cls(estimates, labels, kind or next(iter(estimates.covariances)))

    def summary(self, coverage: float) -> Summary:
        """Return a row for each parameter that some site uses."""
        estimates, labels, kind = self
        quantile = ndtri((1 + coverage) / 2)
        values, errors = estimates.values, estimates.errors(kind)
        with np.errstate(divide="ignore", invalid="ignore"):
            z = values / errors
        columns = {
            "estimate": values,
            "std_error": errors,
            "lower": values - quantile * errors,
            "upper": values + quantile * errors,
            "z": z,
            "p_value": 2 * ndtr(-np.abs(z)),
            "note": _NOTES[estimates.status],
        }
        frame = pd.DataFrame(columns, index=labels)
        table = Summary(frame[estimates.status != UNUSED])
        table.attrs = {
            "loglik": float(estimates.loglik),
            "aic": float(estimates.aic),
            "bic": estimates.bic,
            "n_obs": float(estimates.n_obs),
            "covariance": kind,
        }
        return table

    def wald_test(self, hypothesis: object, values: object) -> ChiSquareTest:
        """Test a linear hypothesis, in any form that `read_hypothesis` takes."""
        estimates, labels, kind = self
        restrictions, targets = read_hypothesis(hypothesis, values, labels, estimates)
        stuck = [i for i in np.unique(restrictions.indices) if estimates.status[i] != FREE]
        if stuck:
            raise ValueError(
                f"{name_some(labels[stuck])} has no standard error, being on a bound or without a "
                "finite estimate. Leave it out, or use likelihood_ratio_test."
            )
        statistic = estimates.wald(restrictions, targets, kind)
        if np.isnan(statistic):
            raise ValueError(
                "The restrictions have a singular covariance: one repeats the others, or the data "
                "cannot tell their parameters apart. Test fewer of them."
            )
        if kind == "sandwich" and estimates.sites_touched(restrictions) > 1:
            warn(
                "The sandwich takes different sites' own estimates as uncorrelated, so this test "
                "is too bold if they share shocks. Test one site at a time, or pool the sites."
            )
        return _chi_square(statistic, len(targets))

    def wald_power(
        self, hypothesis: object, values: object, n_obs: float | None, level: float
    ) -> float:
        """Return the chance that the test rejects in `n_obs` counts, if the estimates are true."""
        test = self.wald_test(hypothesis, values)
        # The statistic is then noncentral chi-square, and its noncentrality is the statistic at
        # the true values, which grows in proportion to the size of the study.
        noncentrality = test.statistic * (1 if n_obs is None else n_obs / self.estimates.n_obs)
        critical_value = chdtri(test.df, level)
        return float(1 - chndtr(critical_value, test.df, min(noncentrality, _SURE_SHIFT)))


def likelihood_ratio_test(first: Estimates, second: Estimates) -> ChiSquareTest:
    """Test the smaller of two nested models against the larger."""
    small, large = sorted([first, second], key=_n_parameters)
    if small.n_obs != large.n_obs:
        raise ValueError(
            f"The models were fitted to different counts ({small.n_obs:g} and "
            f"{large.n_obs:g}). Give both the same longest lag, or initial='zero'."
        )
    df = _n_parameters(large) - _n_parameters(small)
    statistic = 2 * (large.loglik + large.integration - small.loglik - small.integration)
    if df == 0 or statistic < -0.1:
        raise ValueError(
            "The models are not nested: one must have all the other's terms and more. "
            "Compare them by the AIC in summary(), or by a backtest."
        )
    return _chi_square(max(statistic, 0.0), df)


def _n_parameters(estimates: Estimates) -> int:
    return estimates.n_fixed + estimates.n_variances


def _chi_square(statistic: float, df: int) -> ChiSquareTest:
    return ChiSquareTest(float(statistic), df, float(chdtrc(df, statistic)))
