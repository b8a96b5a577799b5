"""What all the panel regressors share."""

import re
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skcount.core import scores
from skcount.core.arrays import Floats, Ints, ratio
from skcount.core.blocks import Block, plain_blocks, row_blocks, table_blocks
from skcount.core.design import names
from skcount.core.fitting import Fit, Settings, fit_model
from skcount.core.inference import Estimates
from skcount.core.laws import Law, Mixture
from skcount.core.model import Model
from skcount.core.state import Versioned
from skcount.inputs.labels import Labels, find_sites, spelling_hint
from skcount.inputs.messages import name_some, warn
from skcount.inputs.parameters import check_choice, read_seed
from skcount.inputs.tables.long_table import read_table
from skcount.inputs.tables.sizes import check_sizes
from skcount.inputs.tables.targets import read_target, read_weights
from skcount.inputs.tables.values import warn_fractional
from skcount.regression._columns import TableColumns
from skcount.reporting.estimates import FitMixin, coefficient_table, warn_troubles
from skcount.reporting.inference import InferenceMixin
from skcount.specs.models import Features, read_settings


@dataclass(kw_only=True, repr=False, eq=False)
class BaseCountRegressor(Versioned, FitMixin, InferenceMixin, RegressorMixin, BaseEstimator):
    """A subclass adds its own parameters, and `_model`."""

    pooling: str = "partial"
    alpha: float = 0.0
    site: Any = "site"
    time: Any = "time"
    own_columns: Any = None
    n_jobs: int | None = None

    def _model(self, features: Features, columns: list[Floats], weight: Floats | None) -> Model:
        raise NotImplementedError

    def _features(self, table: TableColumns, frame: pd.DataFrame) -> list[Floats]:
        return table.features(frame)

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Estimate the model. A row whose count or one of whose features is NaN is left out.

        Parameters
        ----------
        X : DataFrame or array
            One row for each site and time, such as the output of `PanelLags`.
        y : array
            The counts.
        sample_weight : array, optional
            How many times each row counts.
        """
        params = self.get_params(deep=False)
        settings = read_settings(params)
        frame = read_table(self, X, reset=True)
        table = TableColumns.find(frame, params)
        counts = read_target(y, len(frame), table.where(frame))
        warn_fractional(counts, "y")
        codes, sites = table.sites(frame)
        exposure, trials = table.sizes(frame, params, codes, sites)
        check_sizes(counts, exposure, trials, table.where(frame))
        columns = self._features(table, frame)
        if table.is_panel and "count" in table.names:
            warn("X has the column 'count', which is taken as a feature. Put PanelLags first.")
        weight = read_weights(sample_weight, len(frame))
        model = self._model(Features(table.names, table.roles, len(sites)), columns, weight)
        cells = [counts, weight, exposure, trials, table.times(frame)]
        fit, means = _fit_table(model, settings, columns, codes, len(sites), cells)
        warn_troubles(fit.troubles, None if table.site is None else sites)
        self._table, self._sites, self._means, self._fit = table, Labels.of(sites), means, fit
        whole = self._estimates().n_obs == len(frame) and weight is None
        self._had_holes = [not whole and bool(np.isnan(values.sum())) for values in columns]
        return self

    def predict(self, X: Any) -> Floats:
        """Return the mean count of each row.

        An unknown lag takes its mean in `fit`: at that site, unless the pooling is global.
        """
        return self.predict_distribution(X).mean()

    def predict_distribution(self, X: Any) -> Law:
        """Return the law of each row's count.

        It has `mean`, `var`, `mode`, `pmf`, `log_pmf`, `cdf`, `ppf` and `sample`, and the functions
        of `skcount.metrics` score it.
        """
        blocks, thetas = self._blocks(X)
        found = [
            self._fit.model.law_parameters(theta, block.x, block.offset, block.trials)
            for block, theta in zip(blocks, thetas, strict=True)
        ]
        eta, aux = (in_row_order(blocks, part) for part in zip(*found, strict=True))
        return Mixture.exact(self._fit.model.family, eta, aux)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return D², the share of the deviance explained, over the rows whose count is known.

        The deviance is the binomial one for bounded counts, and the Poisson one for all others.
        """
        law = self.predict_distribution(X)
        assert isinstance(law, Mixture)
        counts, weight = read_target(y, len(law)), read_weights(sample_weight, len(law))
        check_sizes(counts, None, law.aux if law.family.bounded else None, "row {}".format)
        return scores.deviance_explained(law, counts, weight)

    def residuals(self, X: Any, y: Any, kind: str = "pearson", random_state: Any = None) -> Floats:
        """Return each row's residual, or NaN where its count is unknown.

        Parameters
        ----------
        X, y
            As in `fit`.
        kind : {"pearson", "quantile", "response"}, default "pearson"
            Quantile residuals are randomised, and standard normal if the model is right.
        random_state : int or Generator, optional
            The seed of quantile residuals.
        """
        law, kind = self.predict_distribution(X), check_choice("kind", kind, scores.RESIDUALS)
        return scores.residuals(law, read_target(y, len(law)), kind, read_seed(random_state))

    @property
    def site_coef_(self) -> pd.DataFrame:
        """Each site's coefficients, the intercept among them."""
        return coefficient_table(*self._fitted())

    @property
    def coef_(self) -> Floats:
        """The common slopes; under `pooling="site"`, a row of them for each site."""
        return self._coefficients()[..., int(self._has_intercept()) :]

    @property
    def intercept_(self) -> Any:
        """The common intercept; under `pooling="site"`, one for each site."""
        return self._coefficients()[..., 0] * self._has_intercept()

    def _has_intercept(self) -> bool:
        return self._fitted()[0].model.parameters[0].kind == "intercept"

    def _coefficients(self) -> Floats:
        fit = self._fitted()[0]
        if fit.sharing.local[0]:
            return self.site_coef_.to_numpy()[0 if self._table.site is None else slice(None)]
        typical = replace(fit, theta=fit.common[None])
        return coefficient_table(typical, pd.RangeIndex(1)).to_numpy()[0]

    def _fitted(self) -> tuple[Fit, pd.Index]:
        check_is_fitted(self)
        return self._fit, self._sites.index

    def _estimates(self) -> Estimates:
        estimates = self._fitted()[0].estimates
        assert estimates is not None
        return estimates

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_fit")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.target_tags.positive_only = True
        return tags

    def _blocks(self, X: Any) -> tuple[list[Block], list[Floats]]:
        """Return the rows to predict, grouped by site, and each group's parameters."""
        fit, fitted_sites = self._fitted()
        table = self._table
        frame = read_table(self, X, reset=False, by_label=table.is_panel)
        codes, sites = table.sites(frame)
        known = find_sites(sites, fitted_sites)
        hint = spelling_hint(sites[known < 0], fitted_sites) if (known < 0).any() else ""
        if hint or ((known < 0).any() and fit.sharing.local.any()):
            remedy = "Each site has parameters of its own; with pooling='partial' they are shared."
            raise ValueError(f"Site {name_some(sites[known < 0])} was not in fit. {hint or remedy}")
        sizes = table.sizes(frame, self.get_params(deep=False), codes, sites)
        for name, values in zip(("The exposure", "n_trials"), sizes, strict=True):
            if values is not None and (holes := np.isnan(values)).any():
                raise ValueError(
                    f"{name} is missing at {table.where(frame)(holes.argmax())}. Give it."
                )
        check_sizes(np.zeros(1), *sizes, table.where(frame))
        columns = self._fill(self._features(table, frame), known[codes], frame)
        blocks = row_blocks(columns, codes, len(sites), *sizes)
        theta = np.vstack([fit.theta, fit.common])[known]
        return blocks, [theta[block.sites] for block in blocks]

    def _fill(self, columns: list[Floats], sites: Ints, frame: pd.DataFrame) -> list[Floats]:
        """Put a site's training mean in place of each unknown feature that may be unknown."""
        filled, guessed = [], []
        for k, (values, name) in enumerate(zip(columns, self._table.names, strict=True)):
            holes = np.isnan(values)
            is_lag = self._table.roles[k] != names.COVARIATE or re.search(r"_lag\d+$", name)
            if holes.any() and not is_lag:
                place = f"{name!r} is missing (NaN) at {self._table.where(frame)(holes.argmax())}"
                if not self._had_holes[k]:
                    raise ValueError(f"The covariate {place}. Give it, or impute it.")
                guessed.append(place)
            filled.append(np.where(holes, self._means[sites, k], values) if holes.any() else values)
        if guessed:
            warn(f"The covariate {guessed[0]}, so its mean in fit stands in for it.")
        return filled


def in_row_order(blocks: list[Block], values: Any) -> Floats:
    """Return the values of `row_blocks`' cells in the order of the table's rows."""
    out = np.empty(max(int(np.max(block.time)) for block in blocks))  # type: ignore[arg-type]
    for block, found in zip(blocks, values, strict=True):
        rows = np.asarray(block.time)
        out[rows[rows > 0] - 1] = found[rows > 0]
    return out


def _fit_table(
    model: Model,
    settings: Settings,
    columns: list[Floats],
    codes: Ints,
    n_sites: int,
    cells: list[Floats | None],
) -> tuple[Fit, Floats]:
    """Return the fit, and the features' means: at each site, and then overall."""
    alike = settings.pooling == "global" and not settings.spread_by_site
    if alike or (settings.pooling == "partial" and n_sites == 1):
        blocks = plain_blocks(columns, cells)
        fit = fit_model(model, blocks, settings._replace(pooling="global", spread_by_site=False))
        found = {kind: sites.any() and kind != "empty" for kind, sites in fit.troubles.items()}
        troubles = {kind: np.full(n_sites, value) for kind, value in found.items()}
        fit = replace(fit, theta=np.repeat(fit.theta[:1], n_sites, axis=0), troubles=troubles)
        totals = np.sum([block.x.sum(axis=(0, 2)) for block in blocks], axis=0)
        return fit, np.tile(totals[1:] / totals[0], (n_sites + 1, 1))
    blocks = table_blocks(columns, codes, n_sites, cells)
    sums = np.empty((n_sites + 1, 1 + len(columns)))
    for block in blocks:
        sums[block.sites] = block.x.sum(axis=2)
    sums[-1] = sums[:-1].sum(axis=0)
    sums[sums[:, 0] == 0] = sums[-1]
    return fit_model(model, blocks, settings), ratio(sums[:, 1:], sums[:, :1])
