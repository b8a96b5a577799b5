"""What the forecasters with a lag design and coefficients share."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from skcount.core import scores
from skcount.core.blocks import panel_blocks
from skcount.core.design import Design
from skcount.core.dynamics import Autoregression
from skcount.core.fitting import Fit, fit_model
from skcount.core.model import Model
from skcount.core.panel import Panel, Process
from skcount.forecasting._base import BaseCountForecaster
from skcount.forecasting._known import covariates_named, read_coefficients, sites_named
from skcount.forecasting._markov import MarkovChain
from skcount.forecasting._stationary import StationaryInferenceMixin
from skcount.inputs.parameters import check_choice, read_seed
from skcount.inputs.tables.covariates import read_covariates
from skcount.inputs.tables.panels import Layout, read_panel
from skcount.reporting.estimates import FitMixin, coefficient_table
from skcount.specs.design import read_constants, read_design
from skcount.specs.models import Features, read_settings


@dataclass(kw_only=True, repr=False, eq=False)
class BaseAutoregressiveForecaster(FitMixin, StationaryInferenceMixin, BaseCountForecaster):
    """A subclass adds its own parameters, and `_model`."""

    lags: Any = 1
    neighbors: Any = None
    neighbor_lags: Any = 1
    aggregate: str | None = "mean"
    memory: Any = None
    growth: bool = False
    initial: str = "drop"
    trend: Any = None
    season: Any = None
    exog_lags: Any = (0,)
    pooling: str = "partial"
    alpha: float = 0.0
    engine: str = "auto"
    n_jobs: int | None = None

    def _model(self, params: dict[str, Any], design: Design, panel: Panel) -> Model:
        raise NotImplementedError

    @classmethod
    def from_coefficients(
        cls, coefficients: Any, *, sites: Any = None, y: Any = None, X: Any = None, **params: Any
    ) -> Self:
        """Return a forecaster with known parameters, ready to `sample` or `predict`.

        Parameters
        ----------
        coefficients : dict, Series or DataFrame
            A value for each term, named as in `summary()`, the spread included. A value is one
            number or one for each site; a frame has a row for each site.
        sites : int or list, optional
            The sites, if neither y nor the coefficients label them.
        y : DataFrame, optional
            The counts to forecast from. Without them the past is zeros, and step 1 is time 0.
        X : DataFrame, optional
            Covariates. They may also come with each forecast.
        **params
            The forecaster's parameters.
        """
        self = cls(**params)
        self._seed, params = read_seed(self.random_state), self._params()
        if y is None:
            layout = Layout.for_sites(sites_named(coefficients, sites))
            counts = np.empty((len(layout.sites), 0))
        else:
            counts, layout = read_panel(y)
        named = dict.fromkeys(covariates_named(coefficients, params), np.empty((1, 0)))
        covariates = read_covariates(X, layout, counts.shape[1], named, named)
        panel = Panel(counts, covariates, read_constants(params, layout.sites))
        self._check_panel(panel, layout)
        shared = read_settings(params).pooling == "global" or panel.n_sites == 1
        design = read_design(params, layout.sites, panel)
        model = self._model(params | {"pooling": "site"}, design, panel.window(0, 0))
        theta = read_coefficients(coefficients, model, design, layout.sites, shared)
        fit = Fit.given(model, theta, "global" if shared else "site")
        self._keep(panel, layout, Autoregression(design, fit))
        return self

    @property
    def coef_(self) -> pd.DataFrame:
        """The coefficients, with a row for each site. A term that a site lacks is zero."""
        return coefficient_table(*self._fitted())

    def residuals(self, kind: str = "pearson", random_state: Any = None) -> Any:
        """Return one-step residuals in the form of y, with NaN in the cells that were not fitted.

        Parameters
        ----------
        kind : {"pearson", "quantile", "response"}, default "pearson"
            Quantile residuals are randomised, and standard normal if the model is right.
        random_state : int or Generator, optional
            Their seed; by default the forecaster's.
        """
        process, panel = self._autoregression(), self._panel
        kind, times = check_choice("kind", kind, scores.RESIDUALS), np.arange(panel.n_times)
        seed = self._seed if random_state is None else read_seed(random_state)
        unknown = sum(map(np.isnan, process.design.columns(panel, 0, panel.n_times)))
        counts = np.where(unknown, np.nan, panel.counts).T
        found = scores.residuals(process.conditional(panel, times), counts.ravel(), kind, seed)
        return self._layout.like_y(found.reshape(counts.shape).T, times)

    def markov_chain(
        self, X: Any = None, *, start: str = "last", tol: float = 1e-8, max_count: Any = None
    ) -> MarkovChain:
        """Return the exact Markov chain of a first-order model, whose state is a whole row.

        Parameters
        ----------
        X : DataFrame, optional
            The covariates of the steps ahead.
        start : {"last", "beginning"}, default "last"
            Whether step 1 follows the last row, or is the first time after a history of zeros.
        tol : float, default 1e-8
            The probability that one step may lose where unbounded counts are cut.
        max_count : int or Series, optional
            The largest count of each site, in place of `tol`.
        """
        process, panel = self._autoregression(), self._with_covariates(X)
        if check_choice("start", start, ["last", "beginning"]) == "beginning":
            panel = panel.window(0, 0)
        return MarkovChain(process, panel, self._layout, tol, max_count)

    def _params(self) -> dict[str, Any]:
        return {"lag_transform": "identity"} | self.get_params(deep=False)

    def _fit_process(
        self, panel: Panel, layout: Layout, previous: Process | None, inference: bool = True
    ) -> Autoregression:
        params = self._params()
        settings = read_settings(params | {"random_state": self._seed})._replace(
            inference=inference
        )
        known = previous if isinstance(previous, Autoregression) else None
        design = known.design if known else read_design(params, layout.sites, panel)
        model = self._model(params, design, panel)
        fit = fit_model(model, panel_blocks(design, panel), settings, known.fit if known else None)
        return Autoregression(design, fit)

    def _refit(self, panel: Panel, layout: Layout, previous: Process | None) -> Process:
        # A learnt shrinkage settles within a tolerance, at a value that depends on its start.
        if isinstance(previous, Autoregression) and previous.fit.sharing.shrunk.any():
            previous = replace(previous, fit=replace(previous.fit, n_iter=0))
        return self._fit_process(panel, layout, previous, inference=False)

    def _autoregression(self) -> Autoregression:
        self.check_is_fitted()
        assert isinstance(self._process, Autoregression)
        return self._process

    def _fitted(self) -> tuple[Fit, pd.Index]:
        return self._autoregression().fit, self._layout.sites

    def _get_fitted_params(self) -> dict[str, Any]:
        names = ("coef", "loglik", "n_iter", "dispersion", "dispersion_power", "sigma2")
        return {name: getattr(self, f"{name}_") for name in names if hasattr(self, f"{name}_")}


def features_of(design: Design, panel: Panel) -> Features:
    """Return what a model needs to know of a design."""
    return Features([t.name for t in design.terms], [t.role for t in design.terms], panel.n_sites)
