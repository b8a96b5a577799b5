"""Summaries and tests, the same for every fitted model."""

from collections.abc import Mapping
from contextlib import suppress
from html import escape
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import chdtrc, chdtri, chndtr, ndtr, ndtri

from skcount.core.arrays import Floats
from skcount.core.inference import FREE, UNUSED, Estimates
from skcount.inputs.messages import name_some, warn
from skcount.inputs.parameters import check_choice, check_number, check_probabilities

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


class InferenceMixin:
    """Inference for a class that supplies `_estimates` and `_parameter_labels`."""

    def _estimates(self) -> Estimates:
        """Return the estimates, or raise if the model is not fitted."""
        raise NotImplementedError

    def _parameter_labels(self) -> pd.Index:
        """Return a label for each estimate: its term, or (site, term)."""
        raise NotImplementedError

    def _estimates_with(self, covariance: str | None) -> tuple[Estimates, str]:
        estimates = self._estimates()
        kind = check_choice("covariance", covariance, [None, *estimates.covariances])
        return estimates, kind or next(iter(estimates.covariances))

    def _estimates_to_test(self, covariance: str | None) -> tuple[Estimates, str]:
        self._estimates()  # refuses a model that has seen no data
        return self._estimates_with(covariance)

    def _estimates_to_plan(
        self, covariance: str | None, n_obs: float | None
    ) -> tuple[Estimates, str]:
        return self._estimates_with(covariance)

    def summary(self, covariance: str | None = None, coverage: float = 0.95) -> pd.DataFrame:
        """Return the estimates with their errors, intervals and p-values.

        Parameters
        ----------
        covariance : {"model", "sandwich", "stationary"}, optional
            The inverse of the observed information, or a sandwich clustered by time, which allows
            for shocks that sites share. The sandwich is the default for pooled fits. Forecasters
            with `fisher_information` also take "stationary", which inverts that.
        coverage : float, default=0.95
            The level of the intervals.

        Returns
        -------
        DataFrame
            One row a parameter. `note` says why an estimate has no error. `attrs` holds `loglik`,
            `aic`, `bic`, `n_obs` and `covariance`.
        """
        estimates, kind = self._estimates_with(covariance)
        quantile = ndtri((1 + check_probabilities("coverage", coverage)[0]) / 2)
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
        frame = pd.DataFrame(columns, index=self._parameter_labels())
        table = Summary(frame[estimates.status != UNUSED])
        table.attrs = {
            "loglik": float(estimates.loglik),
            "aic": float(estimates.aic),
            "bic": estimates.bic,
            "n_obs": float(estimates.n_obs),
            "covariance": kind,
        }
        return table

    def wald_test(
        self, hypothesis: Any, values: Any = 0.0, *, covariance: str | None = None
    ) -> ChiSquareTest:
        """Test that parameters, or linear combinations of them, have given values.

        Parameters
        ----------
        hypothesis : str, list, dict, Series, DataFrame or array
            Labels of `summary()` whose parameters equal `values`; a dict or Series from label to
            value; one value for every row of `summary()`; or a matrix R, with R θ = `values`, as an
            array or as a frame with labels for columns. A term alone stands for it at every site.
            Where sites have their own parameters, a frame of sites by terms, like `coef_`, holds
            the values to test.
        values : float or array, default=0
            The right-hand side.
        covariance : str, optional
            As in `summary`.
        """
        return self._wald(*self._estimates_to_test(covariance), hypothesis, values)

    def _wald(self, estimates: Estimates, kind: str, hypothesis: Any, values: Any) -> ChiSquareTest:
        labels = self._parameter_labels()
        restrictions, targets = _read_hypothesis(hypothesis, values, labels, estimates)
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
        self,
        hypothesis: Any,
        values: Any = 0.0,
        *,
        n_obs: float | None = None,
        level: float = 0.05,
        covariance: str | None = None,
    ) -> float:
        """Return the asymptotic chance that `wald_test` rejects, if this model is the truth.

        `n_obs` is the number of counts in the planned study, sites times rows: by default as many
        as were fitted. `level` is the size of the test, and the rest is as in `wald_test`.
        """
        level = check_probabilities("level", level)[0]
        n_obs = None if n_obs is None else check_number("n_obs", n_obs, low=1)
        estimates, kind = self._estimates_to_plan(covariance, n_obs)
        test = self._wald(estimates, kind, hypothesis, values)
        shift = test.statistic * (1 if n_obs is None else n_obs / estimates.n_obs)
        return float(1 - chndtr(chdtri(test.df, level), test.df, min(shift, _SURE_SHIFT)))

    def likelihood_ratio_test(self, other: "InferenceMixin") -> ChiSquareTest:
        """Test the smaller of two nested models, fitted to the same counts, against the larger.

        Shrunken site effects are integrated out by Laplace's approximation. The test takes sites
        as independent given the past; `wald_test` with the sandwich does not.
        """
        if not isinstance(other, InferenceMixin):
            raise TypeError(
                f"Give another fitted skcount model, not a {type(other).__name__}. Of a pipeline, "
                "give the last step."
            )
        small, large = sorted([self._estimates(), other._estimates()], key=_n_parameters)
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


def _read_hypothesis(
    hypothesis: Any, values: Any, labels: pd.Index, estimates: Estimates
) -> tuple[sparse.csr_array, Floats]:
    """Return R and r of the hypothesis R θ = r."""
    shown = np.flatnonzero(estimates.status != UNUSED)
    identity = sparse.eye_array(len(labels), format="csr")
    rows: dict[Any, list[int]] = {}
    for position, label in zip(shown.tolist(), labels[shown], strict=True):
        rows[label] = [position]
        if isinstance(label, tuple):
            rows.setdefault(label[-1], []).append(position)

    def find(label: Any) -> list[int]:
        if label not in rows:
            known = name_some(labels[shown])
            raise ValueError(f"{label!r} is not a parameter. Use a label of summary(): {known}.")
        return rows[label]

    if isinstance(hypothesis, pd.DataFrame) and _is_by_site(hypothesis, labels):
        cells = {(site, term): v for term in hypothesis for site, v in hypothesis[term].items()}
        absent = set(labels[estimates.status == UNUSED])
        hypothesis = {label: value for label, value in cells.items() if label not in absent}
    if isinstance(hypothesis, str) or (isinstance(hypothesis, tuple) and hypothesis in rows):
        hypothesis = [hypothesis]
    if isinstance(hypothesis, pd.DataFrame):
        columns = sparse.vstack([_row_sum(identity[find(label)]) for label in hypothesis.columns])
        matrix = sparse.csr_array(hypothesis.fillna(0).to_numpy(float)) @ columns
    elif isinstance(hypothesis, Mapping | pd.Series):
        pairs = [(row, value) for label, value in hypothesis.items() for row in find(label)]
        matrix, values = identity[[row for row, _ in pairs]], [value for _, value in pairs]
    elif np.iterable(hypothesis) and all(isinstance(item, str | tuple) for item in hypothesis):
        matrix = identity[[row for label in hypothesis for row in find(label)]]
    else:
        array = _read_floats("The hypothesis", hypothesis)
        if array.ndim not in (1, 2) or array.shape[-1] != len(shown):
            raise ValueError(
                f"The hypothesis needs one entry for each of the {len(shown)} rows of summary(); "
                f"got shape {array.shape}."
            )
        matrix = identity[shown] if array.ndim == 1 else sparse.csr_array(array) @ identity[shown]
        values = array if array.ndim == 1 else values
    targets = _read_floats("values", values)
    if not matrix.shape[0] or targets.size not in (1, matrix.shape[0]):
        raise ValueError(f"Give one value, or one for each of the {matrix.shape[0]} restrictions.")
    return sparse.csr_array(matrix), np.broadcast_to(targets.ravel(), matrix.shape[0])


def _read_floats(name: str, values: Any) -> Floats:
    with suppress(TypeError, ValueError):
        if np.isfinite(array := np.asarray(values, dtype=float)).all():
            return array
    raise ValueError(f"{name} must hold finite numbers; got {values!r}.")


def _is_by_site(frame: pd.DataFrame, labels: pd.Index) -> bool:
    """Return whether a frame has a row for each site and terms for columns, as `coef_` has."""
    if labels.nlevels == 1 or not all(isinstance(term, str) for term in frame.columns):
        return False
    return set(frame.index) == set(labels.unique(0)) - {"(all)"}


def _row_sum(rows: sparse.csr_array) -> sparse.csr_array:
    return sparse.csr_array(np.ones((1, rows.shape[0]))) @ rows
