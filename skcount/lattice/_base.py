"""What the estimators of integer autoregressions share."""

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from skcount.core.arrays import Floats
from skcount.core.inference import Estimates
from skcount.core.thinning.fit import ThinningFit
from skcount.core.thinning.model import Cells, ThinningModel
from skcount.inputs.messages import name_some, warn
from skcount.inputs.parameters import check_choice
from skcount.lattice._offsets import PARENT_PREFIX
from skcount.reporting.methods import InferenceMixin


def is_dispersed(family: object) -> bool:
    """Return whether a `family` gives the innovation a dispersion."""
    return check_choice("family", family, ["poisson", "negative-binomial"]) != "poisson"


def term_names(parents: list[str], covariates: list[str], dispersed: bool) -> list[str]:
    """Return the label of each parameter of a `ThinningFit`."""
    alphas = [f"alpha_{name.removeprefix(PARENT_PREFIX)}" for name in parents]
    own = [*alphas, "lambda", *["dispersion"] * dispersed]
    if taken := [name for name in covariates if name in own]:
        raise ValueError(f"{name_some(taken)} names a parameter. Rename that covariate.")
    return [*alphas, "lambda", *covariates, *["dispersion"] * dispersed]


def check_enough(cells: Cells, dispersed: bool, what: str, remedy: str) -> None:
    """Refuse to fit fewer cells than there are parameters."""
    needed = cells.parents.shape[1] + 1 + cells.covariates.shape[1] + dispersed
    if len(cells.y) < needed:
        raise ValueError(
            f"{what} is too small to fit: it has {len(cells.y)} sample(s) with a known count, "
            f"parents and covariates, for {needed} parameter(s). {remedy}"
        )


def warn_about(fit: ThinningFit) -> None:
    """Warn of the first thing, if any, that makes a fit's estimates doubtful."""
    if fit.n_cells < len(fit.values):
        warn(
            f"Only {fit.n_cells} count(s) have known parents, for {len(fit.values)} parameters, so "
            "the estimates mean little. Give more rows, or fewer offsets."
        )
    elif not fit.converged:
        warn(
            f"The fit stopped after {fit.n_iter} steps without reaching a maximum. Look for "
            "mistyped counts, or try fewer parents or covariates.",
            ConvergenceWarning,
        )
    elif fit.collinear:
        warn(
            "A covariate is constant, or a combination of the others, so their coefficients and "
            "errors mean little. Predictions are not affected. Drop that covariate."
        )
    elif not fit.model.is_stationary:
        warn(
            "The alphas sum to their bound of 1, so the counts do not look stationary: they trend, "
            "or vary less than Poisson counts can. Add a covariate for a trend, and do not rely "
            "on the standard errors.",
        )


class ThinningMixin(InferenceMixin):
    """The fitted attributes and the inference of an integer autoregression."""

    def _keep_model(self, model: ThinningModel) -> None:
        self._model = model
        self.alpha_, self.coef_ = model.alpha.copy(), model.coef.copy()
        self.lambda_, self.dispersion_ = float(model.level), float(model.dispersion)
        self.innovation_variance_ = model.innovation_variance

    def _keep_fit(self, fit: ThinningFit, terms: list[str]) -> None:
        self._keep_model(fit.model)
        self._inference, self._terms = fit.estimates(), terms
        self.loglik_, self.n_obs_, self.n_iter_ = fit.loglik, fit.n_cells, fit.n_iter

    def _require_fit(self) -> None:
        check_is_fitted(self)

    def _estimates(self) -> Estimates:
        self._require_fit()
        if not hasattr(self, "_inference"):
            raise ValueError("The parameters were given, so they have no errors. Call fit first.")
        return self._inference

    def _parameter_labels(self) -> pd.Index:
        return pd.Index(self._terms, name="term")

    def _mean_log_likelihood(self, cells: Cells, weights: Floats | None = None) -> float:
        """Average over the cells with a count, whether or not their parents are known."""
        known = ~np.isnan(cells.y)
        weights = known * (1.0 if weights is None else weights)
        if not weights.any():
            raise ValueError("There is no known count to score. Give more cells.")
        y, parents, covariates = cells.select(known)
        values = self._model.law(parents, covariates).log_pmf(y)
        return float(np.average(values, weights=weights[known]))
