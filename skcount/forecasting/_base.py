"""How a forecaster takes in data.

These methods replace sktime's own, whose input checks are slow on wide panels and refuse forms
that the input layer reads.
"""

from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from sktime.forecasting.base import BaseForecaster

from skcount.core.panel import Panel, Process
from skcount.core.state import Versioned
from skcount.forecasting._predict import PredictMixin
from skcount.inputs.messages import name_some, warn
from skcount.inputs.parameters import check_flag, read_seed
from skcount.inputs.tables.covariates import read_covariates
from skcount.inputs.tables.panels import Layout, read_panel
from skcount.inputs.tables.values import warn_fractional
from skcount.reporting.estimates import warn_troubles
from skcount.specs.design import read_constants

_PANELS = ["pd.DataFrame", "pd-multiindex", "pd_multiindex_hier"]


@dataclass(kw_only=True, repr=False, eq=False)
class BaseCountForecaster(Versioned, PredictMixin, BaseForecaster):
    """A subclass adds its own parameters, and `_fit_process`."""

    point: str = "mean"
    n_paths: int = 1000
    random_state: Any = None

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

    def __post_init__(self) -> None:
        if "_state" not in vars(self):  # sktime's constructor calls this method in turn
            BaseForecaster.__init__(self)

    def _fit_process(self, panel: Panel, layout: Layout, previous: Process | None) -> Process:
        """Fit a panel, starting from an earlier fit of the same sites if there is one."""
        raise NotImplementedError

    def _refit(self, panel: Panel, layout: Layout, previous: Process | None) -> Process:
        """Fit for a backtest: the forecasts are those of a new fit, by any quicker way."""
        return self._fit_process(panel, layout, None)

    def fit(self, y: Any, X: Any = None, fh: Any = None) -> Self:
        """Fit the model to a panel of counts.

        Parameters
        ----------
        y : Series, DataFrame or array
            One series; a row for each time and a column for each site; or an index of (site, time).
            NaN, or a time without a row, is unknown.
        X : DataFrame, optional
            Covariates, by time, by (site, time), or with (covariate, site) columns. Rows past the
            end of y are kept for forecasts.
        fh : optional
            A default horizon for the predict methods.
        """
        self.reset()
        self._fit(y, X, fh)
        return self

    def update(self, y: Any, X: Any = None, update_params: bool = True) -> Self:
        """Take in new or revised counts, and forecast from the latest time seen.

        With `update_params`, refit on all the data, starting from the current coefficients. An
        update that fails changes nothing.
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
        self.check_is_fitted()
        worker, layout = deepcopy(self), self._layout
        # Counts that the model has already seen must not lie ahead of a cutoff.
        first = int(np.clip(layout.select(y)[1][0], 0, self._panel.n_times))
        worker._keep(self._panel.window(0, first), layout, self._process)
        worker._check_X_y(y=self._counts())
        found = BaseForecaster.update_predict(worker, y, cv, X, update_params, False)
        if not reset_forecaster:
            counts = layout.merge(self._panel.counts, worker._counts())
            self._keep(replace(worker._panel, counts=counts), layout, worker._process)
        return found

    def _fit(self, y: Any, X: Any, fh: Any) -> None:
        panel, layout = self._read(y, X)
        process = self._fit_process(panel, layout, None)
        warn_troubles(process.troubles(), layout.sites)
        self._keep(panel, layout, process)
        if fh is not None:
            self._horizon(fh)

    def _update(self, y: Any, X: Any = None, update_params: bool = True) -> None:
        old, layout, process = self._panel, self._layout, self._process
        counts = layout.merge(old.counts, y)
        warn_fractional(counts[:, old.n_times :], "y")
        covariates = read_covariates(X, layout, counts.shape[1], old.covariates, old.covariates)
        panel = Panel(counts, covariates, old.constants)
        self._check_panel(panel, layout)
        if update_params:
            if panel.n_times > old.n_times and (blank := _blank_covariates(panel, old.n_times)):
                warn(f"X has no {blank} for the new rows, so the refit leaves them out.")
            process = self._fit_process(panel, layout, process)
            warn_troubles(process.troubles(), layout.sites)
        self._keep(panel, layout, process)

    def _read(self, y: Any, X: Any) -> tuple[Panel, Layout]:
        """Check the parameters that forecasts use, and return the data as arrays."""
        self._seed = read_seed(self.random_state)
        self._sampling()
        counts, layout = read_panel(y)
        warn_fractional(counts, "y")
        covariates = read_covariates(X, layout, counts.shape[1])
        panel = Panel(counts, covariates, read_constants(vars(self), layout.sites))
        if blank := _blank_covariates(panel, 0):
            raise ValueError(f"X has no value of {blank} at any time of y. Fill it in or drop it.")
        self._check_panel(panel, layout)
        return panel, layout

    def _keep(self, panel: Panel, layout: Layout, process: Process) -> None:
        self._panel, self._layout, self._process = panel, layout, process
        self._cutoff, self._state = self._last_time(), "fitted"
        if self.get_config()["remember_data"]:
            self._y = self._counts()

    def _last_time(self) -> Any:
        layout = self._layout
        return layout.calendar.times([self._panel.n_times - 1]).rename(layout.time_name)

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the cutoff, a pandas object that other versions of pandas may not open."""
        return super().__getstate__() | {"_cutoff": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if self.is_fitted:
            self._cutoff = self._last_time()

    def _counts(self) -> Any:
        return self._layout.like_y(self._panel.counts, range(self._panel.n_times))


def _blank_covariates(panel: Panel, start: int) -> str:
    """Name the covariates that have no value from `start` to the last count, if there are any."""
    return name_some(
        name for name in panel.covariates if np.isnan(panel.known(name, start, panel.n_times)).all()
    )
