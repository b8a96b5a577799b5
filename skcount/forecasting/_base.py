"""How a forecaster takes in data.

These methods replace sktime's own, whose input checks are slow on wide panels and refuse forms
that the input layer reads.
"""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Generic, NamedTuple, Self, TypeVar

import numpy as np
from sktime.forecasting.base import BaseForecaster

from skcount.core.arrays import Ints
from skcount.core.panel import Panel, Process
from skcount.core.parallel import single_threaded_blas
from skcount.forecasting._fitted import Fitted
from skcount.forecasting._growing import grow
from skcount.forecasting._horizon import Origin
from skcount.forecasting._scoring import ScoringForecaster
from skcount.inputs.messages import name_some, warn
from skcount.inputs.parameters import check_flag, read_seed
from skcount.inputs.tables.covariates import read_covariates
from skcount.inputs.tables.panels import Layout, read_panel
from skcount.inputs.tables.values import warn_fractional
from skcount.inputs.time.calendar import warn_business_season
from skcount.reporting.estimates import warn_troubles
from skcount.specs.clock import read_clock
from skcount.specs.forecast import ForecastSpec
from skcount.specs.lists import as_list
from skcount.specs.sizes import SizeSpec

Spec = TypeVar("Spec")

_PANELS = ["pd.DataFrame", "pd-multiindex", "pd_multiindex_hier"]


class Training(NamedTuple):
    """What a process is fitted to, and what for."""

    panel: Panel
    layout: Layout
    seed: int
    steps: Ints | None = None  # the rising future steps that will be asked for, if they are known
    previous: Process | None = None  # an earlier fit of the same sites, to start from


@dataclass(kw_only=True, repr=False, eq=False)
class BaseCountForecaster(ScoringForecaster, Generic[Spec]):
    """A subclass adds its own parameters, `_read_spec` and `_fit_process`."""

    _tags = {
        "authors": "skcount developers",
        "maintainers": "skcount developers",
        "capability:multivariate": True,
        "capability:exogenous": True,
        "capability:categorical_in_X": False,
        "capability:non_contiguous_X": False,
        "capability:insample": True,
        "capability:missing_values": True,
        "capability:pred_int": True,
        "capability:pred_int:insample": True,
        "capability:update": True,
        "capability:unequal_length": True,
        "capability:random_state": True,
        "property:randomness": "derandomized",
        "requires-fh-in-fit": False,
        "X-y-must-have-same-index": False,
        "y_inner_mtype": _PANELS,
        "X_inner_mtype": _PANELS,
    }

    def _read_spec(self) -> Spec:
        """Check the subclass's own parameters, and return them frozen."""
        raise NotImplementedError

    def _fit_process(self, spec: Spec, training: Training) -> Process:
        """Fit a panel. The parameters are read from the spec alone."""
        raise NotImplementedError

    def _refit(self, spec: Spec, training: Training) -> Process:
        """Fit for a backtest: the forecasts are those of a new fit, by any quicker way."""
        return self._fit_process(spec, training._replace(previous=None))

    def _check_panel(self, panel: Panel, layout: Layout, sizes: SizeSpec) -> None:
        """Refuse counts that the model cannot give."""
        sizes.check(panel, layout)

    def fit(self, y: Any, X: Any = None, fh: Any = None) -> Self:
        """Fit the model to a panel of counts.

        Parameters
        ----------
        y : Series, DataFrame or array
            One series; a row for each time and a column for each site; or an index of (site, time).
            NaN, or a time without a row, is unknown. Both y and X may also be polars or xarray
            objects; results then come back as pandas ones.
        X : DataFrame, optional
            Covariates, by time, by (site, time), or with (covariate, site) columns. Rows past the
            end of y are kept for forecasts.
        fh : int, list or ForecastingHorizon, optional
            A default horizon for the predict methods. A model that tunes itself does so for these
            steps.
        """
        self.reset()
        self._fit(y, X, fh)
        return self

    def update(self, y: Any, X: Any = None, update_params: bool = True) -> Self:
        """Take in new or revised counts, and forecast from the latest time seen.

        With `update_params`, refit on all the data, starting from the current coefficients. An
        update that fails changes nothing.

        Parameters
        ----------
        y, X
            As in `fit`. Known values replace those at the same site and time.
        update_params : bool, default True
            Whether to refit.
        """
        self.check_is_fitted()
        if y is None or (hasattr(y, "__len__") and not len(y)):
            warn("y is empty, so there is nothing to update.")
        else:
            self._update(y, X, check_flag("update_params", update_params))
        return self

    def fit_predict(self, y: Any, X: Any = None, fh: Any = None, X_pred: Any = None) -> Any:
        """Fit, then return the point forecast."""
        return self.fit(y, X, fh).predict(fh, X_pred)

    def update_predict_single(
        self, y: Any = None, fh: Any = None, X: Any = None, update_params: bool = True
    ) -> Any:
        """Update, then return the point forecast."""
        return self.update(y, X, update_params).predict(fh, X)

    def update_predict(
        self,
        y: Any,
        cv: Any = None,
        X: Any = None,
        update_params: bool = True,
        reset_forecaster: bool = True,
    ) -> Any:
        """Update and forecast at each cutoff of `cv`, as sktime does. `backtest` is quicker."""
        fitted, worker = self._fitted(X), deepcopy(self)
        panel = fitted.panel
        layout = fitted.layout.following(y, panel.n_times)
        if layout.calendar.freq is None:
            raise ValueError("update_predict needs dates with a pandas frequency. Use backtest.")
        fitted = replace(fitted, layout=layout)
        counts, positions = layout.select(y)
        # Counts that the model has already seen must not lie ahead of a cutoff.
        first = int(np.clip(positions[0], 0, panel.n_times))
        worker._keep(replace(fitted, panel=panel.window(0, first)))
        worker._check_X_y(y=self._counts())  # so that sktime learns the form of its results
        # sktime reads fewer forms than `fit` does, so it gets y in the form of a forecast.
        y = layout.like_y(counts, positions)
        forecasts = BaseForecaster.update_predict(worker, y, cv, None, update_params, False)
        if not reset_forecaster:
            merged = replace(worker._panel, counts=layout.merge(panel.counts, worker._counts()))
            self._keep(replace(fitted, panel=merged, process=worker._process))
        return forecasts

    def _fit(self, y: object, X: object, fh: object) -> None:
        spec, forecasting = self._read_specs()
        panel, layout = self._read_panel(y, X, forecasting.sizes)
        # Room for later rows, and the peaks, spare each update and forecast a pass over the past.
        panel = panel.extended(panel.counts[:, :0], panel.covariates)
        panel.peaks()
        horizon, steps = None, None
        if fh is not None:
            origin = Origin.of(panel, layout)
            horizon = origin.read(fh, forecasting.sampling.n_paths)
            steps = origin.steps(horizon)
            steps = steps[steps > 0] if steps[-1] > 0 else None
        training = Training(panel, layout, forecasting.sampling.seed, steps)
        with single_threaded_blas():
            process = self._fit_process(spec, training)
        warn_troubles(process.troubles(), layout.sites)
        self._keep(Fitted(panel, layout, process, forecasting))
        # The predict methods replace `_fh`, but a refit is still for the steps that `fit` had.
        self._fh, self._training_steps = horizon, steps

    def _update(self, y: object, X: object = None, update_params: bool = True) -> None:
        fitted = self._fitted()
        old, process = fitted.panel, fitted.process
        layout = fitted.layout.following(y, old.n_times)
        panel, first_changed = grow(old, layout, y, X, fitted.past_only)
        warn_fractional(panel.counts[:, old.n_times :], "y")
        changed = panel.window(first_changed, panel.n_times)
        self._check_panel(changed, layout.moved(first_changed), fitted.spec.sizes)
        if update_params:
            if panel.n_times > old.n_times and (blank := _blank_covariates(panel, old.n_times)):
                warn(f"X has no {blank} for the new rows, so the refit leaves them out.")
            # A model from given coefficients, or from format 1, has no such steps.
            steps = getattr(self, "_training_steps", None)
            training = Training(panel, layout, self._seed, steps, previous=process)
            with single_threaded_blas():
                process = self._fit_process(self._read_spec(), training)
            warn_troubles(process.troubles(), layout.sites)
        self._keep(replace(fitted, panel=panel, layout=layout, process=process))

    def _read_specs(self) -> tuple[Spec, ForecastSpec]:
        """Check every parameter, and draw the seed of a new fit."""
        forecasting = ForecastSpec.of(self, read_seed(self.random_state))
        return self._read_spec(), forecasting

    def _read_panel(self, y: object, X: object, sizes: SizeSpec) -> tuple[Panel, Layout]:
        """Return the data as checked arrays, and their labels. Nothing below sees a frame."""
        counts, layout = read_panel(y)
        warn_fractional(counts, "y")
        warn_business_season(layout.calendar, _periods(getattr(self, "season", None)))
        categorical = self.get_tag("capability:categorical_in_X")
        past_only = [n for n in as_list(getattr(self, "past_only", ())) if isinstance(n, str)]
        covariates = read_covariates(
            X, layout, counts.shape[1], categorical=categorical, past_only=past_only
        )
        clock = read_clock(layout.calendar, counts.shape[1])
        panel = Panel(counts, covariates, sizes.constants(layout.sites), clock)
        if blank := _blank_covariates(panel, 0):
            raise ValueError(f"X has no value of {blank} at any time of y. Fill it in or drop it.")
        self._check_panel(panel, layout, sizes)
        return panel, layout


def _periods(season: object) -> list[float]:
    """Return the periods that a `season` parameter names, in any of its forms."""
    listed = list(season) if isinstance(season, Mapping) else as_list(season)
    return [float(period) for period in listed if isinstance(period, Real)]


def _blank_covariates(panel: Panel, start: int) -> str:
    """Name the covariates that have no value from `start` to the last count, if there are any."""
    return name_some(
        name for name in panel.covariates if np.isnan(panel.known(name, start, panel.n_times)).all()
    )
