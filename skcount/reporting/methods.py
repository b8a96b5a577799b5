"""The public methods and attributes through which every estimator gives its report."""

from contextlib import suppress
from typing import TYPE_CHECKING, Any

import pandas as pd

from skcount.core.inference import Estimates
from skcount.inputs.parameters import check_number, check_probabilities
from skcount.reporting.estimates import LabelledFit
from skcount.reporting.inference import ChiSquareTest, Report, likelihood_ratio_test


class InferenceMixin:
    """Summaries and tests, for a class that has `_estimates` and `_parameter_labels`."""

    def _estimates(self) -> Estimates:
        """Return the estimates, or raise if the model was not fitted to data."""
        raise NotImplementedError

    def _parameter_labels(self) -> pd.Index:
        """Return a label for each estimate: its term, or (site, term)."""
        raise NotImplementedError

    def _report(self, covariance: str | None) -> Report:
        return Report.of(self._estimates(), self._parameter_labels(), covariance)

    def _planning_report(self, covariance: str | None, n_obs: float | None) -> Report:
        """Return the report from which the power of a study of `n_obs` counts follows."""
        return self._report(covariance)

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
        return self._report(covariance).summary(check_probabilities("coverage", coverage)[0])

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
        self._estimates()  # Given coefficients have a summary, but there is nothing to test.
        return self._report(covariance).wald_test(hypothesis, values)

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
        return self._planning_report(covariance, n_obs).wald_power(hypothesis, values, n_obs, level)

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
        return likelihood_ratio_test(self._estimates(), other._estimates())


class FitMixin(InferenceMixin):
    """Adds the attributes of a class that holds a `Fit`, which are read from it on demand."""

    def _labelled_fit(self) -> LabelledFit:
        """Return the fit and its sites, or raise an error that is also an AttributeError."""
        raise NotImplementedError

    def _estimates(self) -> Estimates:
        estimates = self._labelled_fit().fit.estimates
        if estimates is None:
            raise ValueError(
                "This model's coefficients were given, not estimated, so there is nothing to test. "
                "Fit a model to data, or use wald_power to plan a study."
            )
        return estimates

    def _parameter_labels(self) -> pd.Index:
        return self._labelled_fit().labels()

    @property
    def loglik_(self) -> float:
        """The log-likelihood with every constant; under partial pooling, given the site effects."""
        estimates = self._labelled_fit().fit.estimates
        if estimates is None:
            raise AttributeError("This model was not fitted to data, so it has no loglik_.")
        return estimates.loglik

    @property
    def n_iter_(self) -> int:
        """The number of Newton steps."""
        return self._labelled_fit().fit.n_iter

    @property
    def unidentified_sites_(self) -> pd.Index:
        """The sites whose coefficients the data do not settle, of which `fit` warns."""
        return self._labelled_fit().troubled_sites()

    @property
    def dispersion_(self) -> float | pd.Series:
        """The negative binomial dispersion: a number, or a Series by site."""
        return self._labelled_fit().family_parameter("dispersion")

    @property
    def dispersion_power_(self) -> float | pd.Series:
        """γ in `dispersion_ * mean ** -γ`, where the dispersion follows the mean."""
        labelled = self._labelled_fit()
        return labelled.family_parameter(f"{labelled.fit.model.family.dispersion_name}_power")

    @property
    def sigma2_(self) -> float | pd.Series:
        """The lognormal variance σ²: a number, or a Series by site."""
        return self._labelled_fit().family_parameter("sigma2")

    if not TYPE_CHECKING:  # A type checker that saw this method would accept any misspelt name.

        def __getattr__(self, name: str) -> float | pd.Series:
            """Give each parameter of any family as an attribute, with a trailing underscore."""
            if name.endswith("_") and not name.startswith("_"):
                with suppress(AttributeError):
                    return self._labelled_fit().family_parameter(name[:-1])
            # Python also comes here when a property fails. Asking again gives that error back.
            return object.__getattribute__(self, name)
