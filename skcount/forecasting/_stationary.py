"""Inference from a forecaster's expected information, which needs no data."""

from dataclasses import replace
from math import ceil
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from skcount.core.arrays import Floats, ratio
from skcount.core.design.sources import KnownSource
from skcount.core.dynamics import Autoregression
from skcount.core.dynamics.information import fisher_information
from skcount.core.fitting import Fit
from skcount.core.fitting.covariance import Curvature
from skcount.core.inference import FREE, GIVEN, ON_BOUND, UNUSED, Estimates
from skcount.core.panel import Panel
from skcount.inputs.limits import check_draws
from skcount.inputs.messages import name_some
from skcount.inputs.parameters import check_choice, check_number
from skcount.inputs.tables.covariates import require_future
from skcount.inputs.tables.panels import pair_labels
from skcount.reporting.estimates import shown_places, term_names
from skcount.reporting.inference import InferenceMixin

_DEFAULT_STEPS = 200


class StationaryInferenceMixin(InferenceMixin):
    """Adds `covariance="stationary"` to the summary and the tests."""

    if TYPE_CHECKING:
        _autoregression: Any
        _with_covariates: Any
        _sampling: Any
        _layout: Any
        _panel: Any

    def fisher_information(self, X: Any = None, n_steps: int | None = None) -> pd.DataFrame:
        """Return the Fisher information in one row, under the stationary law.

        It is exact for a small first-order chain without same-time neighbours, and otherwise
        simulated. A model that changes with time has no stationary law: it gets the mean over its
        first `n_steps` rows, by default as many as it was fitted to, or else as many as X has.
        Unless the pooling is global, each site has a block of rows. A spread of zero gets NaN.
        """
        process = self._autoregression()
        fit, model, shown = process.fit, process.fit.model, shown_places(process.fit)
        folded = replace(fit, theta=model.from_users(model.to_users(fit.theta)))
        blocks = self._information(replace(process, fit=folded), X, n_steps)
        scale = ratio(1, model.slopes(fit.theta), np.nan)
        blocks = (blocks * scale[:, None] * scale[..., None])[:, shown][..., shown]
        terms = term_names(fit)[shown]
        if not fit.sharing.own.any():
            return pd.DataFrame(blocks.sum(axis=0), terms, terms)
        return pd.DataFrame(np.concatenate(blocks), pair_labels(self._layout.sites, terms), terms)

    def _information(self, process: Autoregression, X: Any, n_steps: int | None) -> Floats:
        panel, sampling = self._with_covariates(X), self._sampling()
        if n_steps is None:
            fitted = process.fit.estimates is not None
            n_steps = _rows_to_average(process, panel, panel.n_times if fitted else None)
        n_steps = check_number("n_steps", n_steps, low=1, whole=True)
        check_draws(sampling.n_paths, n_steps, panel.n_sites)
        require_future(panel, self._layout, process.inputs(), n_steps)
        found = fisher_information(process, panel, n_steps, sampling)
        if (exploding := ~np.isfinite(found).all(axis=(1, 2))).any():
            raise ValueError(
                f"The model explodes at site {name_some(self._layout.sites[exploding])}, so its "
                "information is infinite. Use lag_transform='log1p', or smaller coefficients."
            )
        return found

    def _estimates(self) -> Estimates:
        estimates = self._autoregression().fit.estimates
        if estimates is None:
            raise ValueError(
                "This model's coefficients were given, not estimated, so there is nothing to test. "
                "Fit a model to data, or use wald_power to plan a study."
            )
        return estimates

    def _estimates_with(self, covariance: str | None) -> tuple[Estimates, str]:
        fit = self._autoregression().fit
        kind = check_choice("covariance", covariance, [None, "model", "sandwich", "stationary"])
        if fit.estimates is None:
            n_sites, size = fit.theta.shape
            found = _expected(fit, np.tile(np.eye(size), (n_sites, 1, 1)), np.nan)
            return replace(found, status=np.full(len(found.values), GIVEN)), "stationary"
        if kind != "stationary":
            return super()._estimates_with(kind)
        return self._stationary_estimates(None), "stationary"

    def _estimates_to_plan(
        self, covariance: str | None, n_obs: float | None
    ) -> tuple[Estimates, str]:
        process = self._autoregression()
        if process.fit.estimates is None:
            check_choice("covariance", covariance, [None, "stationary"])
            if n_obs is None:
                raise ValueError("Give n_obs, the planned study's number of sites times rows.")
        elif covariance != "stationary" or n_obs is None:
            return self._estimates_with(covariance)
        rows = _rows_to_average(process, self._panel, ceil(n_obs / self._panel.n_sites))
        return self._stationary_estimates(rows), "stationary"

    def _stationary_estimates(self, n_steps: int | None) -> Estimates:
        process = self._autoregression()
        fit, information = process.fit, self._information(process, None, n_steps)
        if fit.estimates is None:
            return _expected(fit, information, len(fit.theta))
        n_obs = fit.estimates.n_obs
        found = _expected(fit, information * n_obs / len(fit.theta), n_obs)
        return replace(fit.estimates, covariances=found.covariances, loading=found.loading)


def _rows_to_average(process: Autoregression, panel: Panel, wanted: int | None) -> int:
    """Return the length of the study, as far as its covariates go. A steady model needs few."""
    given = [values.shape[1] for values in panel.covariates.values()]
    if given:
        return max(min([*given, wanted] if wanted else given), 1)
    changing = any(isinstance(source, KnownSource) for source in process.design.sources)
    return wanted if changing and wanted else _DEFAULT_STEPS


def _expected(fit: Fit, information: Floats, n_obs: float) -> Estimates:
    """Return a model's parameters, with the covariance that some information implies."""
    lower, upper = np.array([(p.lower, p.upper) for p in fit.model.parameters]).T
    status = np.where((fit.theta <= lower) | (fit.theta >= upper), ON_BOUND, FREE)
    status[np.diagonal(information, axis1=1, axis2=2) == 0] = UNUSED
    found = Curvature(fit, information, status).estimates(float(n_obs))
    return replace(found, covariances={"stationary": found.covariances["model"]})
