"""Every way of asking a forecaster about the future. All of them read one `Prediction`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster

from skcount.core import scores
from skcount.core.arrays import Floats, Ints
from skcount.core.laws import Law
from skcount.core.panel import Panel, Process
from skcount.forecasting._distribution import CountDistribution
from skcount.forecasting._fitted import Fitted, Prediction
from skcount.forecasting._groups import read_groups
from skcount.forecasting._horizon import Origin, SavedHorizon
from skcount.inputs.messages import name_some, warn
from skcount.inputs.parameters import check_flag, check_number, check_probabilities, read_seed
from skcount.inputs.tables.panels import Layout, pair_labels
from skcount.specs.forecast import ForecastSpec
from skcount.specs.glossary import with_horizon
from skcount.specs.saving import PlainState

_SKETCH = 100  # Whoever asks for so few paths knows that every simulated figure is rough.


@dataclass(kw_only=True, repr=False, eq=False)
class PredictingForecaster(PlainState, BaseForecaster):
    """A forecaster's fitted state, and the methods that read it. Its subclass does the fitting."""

    point: str = "mean"
    n_paths: int = 1000
    random_state: Any = None

    def __post_init__(self) -> None:
        if "_state" not in vars(self):  # sktime's constructor calls this method in turn
            BaseForecaster.__init__(self)

    @with_horizon
    def predict(self, fh: Any = None, X: Any = None) -> Any:
        """Return the point forecast that `point` names: by default the mean.

        {horizon}

        Returns
        -------
        Series, DataFrame or array
            In the form of the y that was fitted, with the times of the horizon.
        """
        return self._predict(fh, X)

    @with_horizon
    def predict_proba(self, fh: Any = None, X: Any = None, marginal: bool = True) -> Any:
        """Return the law of each count.

        {horizon}
        marginal : bool, default True
            Only True is offered. `sample` gives joint paths.

        Returns
        -------
        CountDistribution
            An skpro distribution, with `pmf`, `log_pmf`, `cdf`, `ppf`, `mean` and `var`.
        """
        return self._predict_proba(fh, X, marginal)

    @with_horizon
    def predict_quantiles(self, fh: Any = None, X: Any = None, alpha: Any = None) -> pd.DataFrame:
        """Return quantiles: the smallest counts at which the distribution function reaches alpha.

        {horizon}
        alpha : float or list of float, default [0.05, 0.95]
            The probabilities, strictly between 0 and 1.

        Returns
        -------
        DataFrame
            The rows of `predict`, and the columns (column of y, alpha).
        """
        levels = check_probabilities("alpha", [0.05, 0.95] if alpha is None else alpha)
        return self._quantiles(fh, X, levels, [levels])

    @with_horizon
    def predict_interval(self, fh: Any = None, X: Any = None, coverage: Any = 0.9) -> pd.DataFrame:
        """Return central intervals. Being whole numbers, they cover at least what is asked.

        {horizon}
        coverage : float or list of float, default 0.9
            The probability of each interval, strictly between 0 and 1.

        Returns
        -------
        DataFrame
            The rows of `predict`, and the columns (column of y, coverage, "lower" or "upper").
        """
        widths = check_probabilities("coverage", coverage)
        # Without rounding, (1 - 0.9) / 2 falls just short of the 0.05 of `predict_quantiles`.
        levels = [round((1 + side * width) / 2, 15) for width in widths for side in (-1, 1)]
        return self._quantiles(fh, X, levels, [widths, ["lower", "upper"]])

    @with_horizon
    def predict_var(self, fh: Any = None, X: Any = None, cov: bool = False) -> pd.DataFrame:
        """Return each count's variance.

        With more than 100 paths, a warning says if simulation leaves it over 10% in doubt.

        {horizon}
        cov : bool, default False
            Only False is offered. Covariances follow from `sample`.

        Returns
        -------
        DataFrame
            The rows of `predict`, and the columns of y.
        """
        if cov:
            raise NotImplementedError("For covariances, use sample or markov_chain().covariance.")
        positions = self._horizon(fh)
        index, columns, cells = self._layout.frame(positions)
        prediction = self._fitted(X).predict(positions)
        prediction.warn_if_exploding(order=2)
        _warn_if_uncertain(prediction)
        return pd.DataFrame(prediction.law.var()[cells], index, columns)

    @with_horizon
    def predict_total(
        self, fh: Any = None, groups: Any = None, cumulative: bool = False, X: Any = None
    ) -> CountDistribution:
        """Return the law of sums over sites, such as a region's cases or a lead time's demand.

        Its means are the sums of the sites' own. Its shape comes from `n_paths` joint paths, so it
        is too narrow if the sites move together and the model does not know: see `shared_shocks`.

        {horizon}
        groups : Series, dict, list or str, optional
            The group of each site: by label, in the sites' order, or as the name of a level of
            their labels. By default all sites are one group, "total".
        cumulative : bool, default False
            Whether to add up over time too, from step 1 to each step of the horizon.

        Returns
        -------
        CountDistribution
            As from `predict_proba`, with a row for each step and a column for each group.
        """
        positions, layout = self._horizon(fh), self._layout
        numbers, labels = read_groups(groups, layout.sites)
        cumulative = check_flag("cumulative", cumulative)
        totals = self._fitted(X).predict(positions).totals(numbers, cumulative)
        times = layout.calendar.times(positions).rename(layout.time_name)
        return CountDistribution(totals.law, totals.cells, times, labels)

    @with_horizon
    def sample(
        self, fh: Any = None, X: Any = None, n_paths: int | None = None, random_state: Any = None
    ) -> pd.DataFrame:
        """Return joint paths of future steps, for totals, peaks and exceedances.

        {horizon}
        n_paths : int, optional
            How many paths to draw; by default the forecaster's `n_paths`.
        random_state : int or Generator, optional
            Their seed; by default the forecaster's.

        Returns
        -------
        DataFrame
            Whole numbers, with the level `path` before the index of a forecast.
        """
        fitted = self._fitted()
        sampling = fitted.spec.sampling
        if n_paths is not None:
            sampling = sampling._replace(n_paths=check_number("n_paths", n_paths, 1, whole=True))
        if random_state is not None:
            sampling = sampling._replace(seed=read_seed(random_state))
        fitted = replace(fitted, spec=replace(fitted.spec, sampling=sampling))
        positions = self._horizon(fh, sampling.n_paths)
        paths = fitted.with_covariates(X).predict(positions).paths()
        index, columns, cells = self._layout.frame(positions)
        numbers = pd.RangeIndex(len(paths), name="path")
        values = paths.reshape(len(paths), -1)[:, cells].reshape(-1, len(columns))
        return pd.DataFrame(values, pair_labels(numbers, index), columns, copy=False)

    @with_horizon
    def engines(self, fh: Any = None, X: Any = None) -> pd.Series:
        """Return how each future step is forecast.

        {horizon}

        Returns
        -------
        Series
            "closed form", "exact chain" or "simulation", indexed by step.
        """
        prediction = self._fitted(X).predict(self._horizon(fh))
        steps = pd.Index(prediction.steps, name="step")
        return pd.Series(prediction.engines(), steps, name="engine")

    def predict_residuals(self, y: Any = None, X: Any = None) -> Any:
        """Return counts less their point forecasts.

        Parameters
        ----------
        y : Series, DataFrame or array, optional
            The counts; by default all those seen so far, each forecast one step ahead.
        X : DataFrame, optional
            The covariates, as in `predict`.

        Returns
        -------
        Series, DataFrame or array
            In the form of the y that was fitted.
        """
        self.check_is_fitted()
        counts, positions = self._panel.counts, np.arange(self._panel.n_times)
        if y is not None:
            counts, positions = self._layout.select(y)
        return self._layout.like_y(counts - self._points(positions, X), positions)

    def score(self, y: Any, X: Any = None, fh: Any = None) -> float:
        """Return the mean ranked probability score of the forecasts of y. Lower is better.

        Values that are not whole numbers, here or in `fit`, have no such score: they get sktime's
        default, the mean absolute percentage error, and a warning.

        Parameters
        ----------
        y : Series, DataFrame or array
            The counts that came true. An array is taken to follow the last count.
        X : DataFrame, optional
            The covariates, as in `predict`.
        fh : int, list or ForecastingHorizon, optional
            The steps or times to score; by default all those of y.
        """
        self.check_is_fitted()
        counts, positions = self._layout.select(y)
        if isinstance(y, np.ndarray):
            positions = positions + self._panel.n_times if fh is None else self._horizon(fh)
        elif fh is not None:
            kept = np.isin(positions, self._horizon(fh))
            counts, positions = counts[:, kept], positions[kept]
        observed = counts.T.ravel()
        cells = np.flatnonzero(~np.isnan(observed))
        if not cells.size or len(positions) != counts.shape[1]:
            raise ValueError("y must have a row for each time of the horizon, with a known count.")
        if (observed % 1 > 0).any() or (self._panel.counts % 1 > 0).any():
            warn("y is not whole numbers, so the score is sktime's MAPE.")
            return _percentage_error(counts, self._points(positions, X))
        law = self._law(positions, X)
        return float(scores.ranked_probability_score(law, observed[cells], cells).mean())

    def _predict(self, fh: object, X: object) -> object:
        positions = self._horizon(fh)
        return self._layout.like_y(self._points(positions, X), positions)

    def _predict_proba(self, fh: object, X: object, marginal: bool = True) -> CountDistribution:
        if not marginal:
            raise NotImplementedError("For the joint law, use sample or markov_chain.")
        positions = self._horizon(fh)
        index, columns, cells = self._layout.frame(positions)
        return CountDistribution(self._law(positions, X), cells, index, columns)

    def _quantiles(
        self, fh: object, X: object, levels: list[float], labels: list[Sequence[float | str]]
    ) -> pd.DataFrame:
        positions = self._horizon(fh)
        index, columns, cells = self._layout.frame(positions)
        values = self._law(positions, X).ppf(levels, cells[..., None]).reshape(len(index), -1)
        header = pd.MultiIndex.from_product([columns.to_flat_index(), *labels])
        return pd.DataFrame(values, index, header)

    def _points(self, positions: Ints, X: object) -> Floats:
        """Return the point forecasts (sites, times), with a warning if they explode."""
        prediction = self._fitted(X).predict(positions)
        if prediction.point != "joint-mode":  # which is found without the sites' own laws
            prediction.warn_if_exploding(order=int(prediction.point == "mean"))
        return prediction.points()

    def _law(self, positions: Ints, X: object) -> Law:
        """Return the laws at rising positions, with a warning if they explode."""
        prediction = self._fitted(X).predict(positions)
        prediction.warn_if_exploding()
        return prediction.law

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


def _warn_if_uncertain(prediction: Prediction) -> None:
    """Say how far simulated variances may be out, if that is more than a tenth."""
    if prediction.sampling.n_paths <= _SKETCH:
        return
    margins = 2 * prediction.variance_errors()
    margins[prediction.exploding(order=2) | prediction.held] = 0  # They have their own warning.
    if (doubtful := margins > 0.1).any():
        sites = name_some(prediction.layout.sites[doubtful.any(axis=1)])
        first = prediction.steps[doubtful.any(axis=0)][0]
        warn(
            f"The variance at site {sites} is simulated, and from step {first} on uncertain by up "
            f"to {margins.max():.0%} (two standard errors, with {prediction.sampling.n_paths:,} "
            "paths). Raise n_paths, or use predict_interval, which is steadier."
        )


def _percentage_error(counts: Floats, points: Floats) -> float:
    """Return the mean over sites of each one's mean absolute percentage error."""
    errors = np.abs(counts - points) / np.maximum(counts, np.finfo(float).eps)
    return float(np.nanmean(errors[~np.isnan(errors).all(axis=1)], axis=1).mean())
