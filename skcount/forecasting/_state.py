"""A fitted forecaster's state: how it is kept, read and saved."""

from dataclasses import dataclass
from typing import Any

from sktime.forecasting.base import BaseForecaster

from skcount.core.arrays import Ints
from skcount.core.panel import Panel, Process
from skcount.forecasting._fitted import Fitted
from skcount.forecasting._horizon import Origin, SavedHorizon
from skcount.inputs.tables.panels import Layout
from skcount.specs.forecast import ForecastSpec
from skcount.specs.saving import PlainState


@dataclass(kw_only=True, repr=False, eq=False)
class StatefulForecaster(PlainState, BaseForecaster):
    """Holds the parts of a `Fitted`, and the attributes that sktime expects beside them."""

    point: str = "mean"
    n_paths: int = 1000
    random_state: Any = None

    def __post_init__(self) -> None:
        if "_state" not in vars(self):  # sktime's constructor calls this method in turn
            BaseForecaster.__init__(self)

    def _fitted(self, X: object = None) -> Fitted:
        """Return the fitted model, with any covariates in X."""
        self.check_is_fitted()
        spec = ForecastSpec.of(self, self._seed)
        return Fitted(self._panel, self._layout, self._process, spec).with_covariates(X)

    def _horizon(self, fh: object, n_paths: int | None = None) -> Ints:
        """Return the horizon as rising positions. As in sktime, it becomes the default."""
        self.check_is_fitted()
        origin = self._origin()
        horizon = self._check_fh(None) if fh is None else origin.read(fh, n_paths or self.n_paths)
        positions = origin.positions(horizon)
        self._fh = horizon
        return positions

    def _origin(self) -> Origin:
        return Origin(self._panel, self._layout, self._cutoff)

    def _keep(self, fitted: Fitted) -> None:
        """Become a fitted model. Its spec is not kept, since the parameters hold the same."""
        self._panel: Panel = fitted.panel
        self._layout: Layout = fitted.layout
        self._process: Process = fitted.process
        self._seed: int = fitted.spec.sampling.seed
        self._state = "fitted"
        self._fill_in_for_sktime()

    def _fill_in_for_sktime(self) -> None:
        """Set the pandas attributes that sktime reads. They follow from the plain state."""
        self._cutoff = Origin.of(self._panel, self._layout).cutoff
        if self.get_config()["remember_data"]:
            self._y = self._counts()

    def _counts(self) -> object:
        """Return all the counts seen so far, in the form of y."""
        return self._layout.like_y(self._panel.counts, range(self._panel.n_times))

    def _plain_attributes(self) -> dict[str, object]:
        plain = super()._plain_attributes()
        plain |= {name: None for name in ("_cutoff", "_y") if name in vars(self)}
        if self.is_fitted and self._fh is not None:
            plain["_fh"] = self._origin().save(self._fh)
        return plain

    def __setstate__(self, state: dict[str, object]) -> None:
        super().__setstate__(state)
        if self.is_fitted:
            self._fill_in_for_sktime()
            if isinstance(self._fh, SavedHorizon):
                self._fh = self._origin().restore(self._fh)
