"""Every way of asking a forecaster about the future. All of them read one `Prediction`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from skcount.core.arrays import Floats, Ints
from skcount.core.laws import Law
from skcount.forecasting._distribution import CountDistribution
from skcount.forecasting._groups import read_groups
from skcount.forecasting._state import StatefulForecaster
from skcount.inputs.parameters import check_flag, check_number, check_probabilities, read_seed
from skcount.inputs.tables.panels import pair_labels
from skcount.specs.glossary import with_horizon


@dataclass(kw_only=True, repr=False, eq=False)
class PredictingForecaster(StatefulForecaster):
    """The predict methods. A subclass does the fitting."""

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
        prediction.warn_if_variances_are_uncertain()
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
        prediction = self._fitted(X).predict(positions)
        totals = prediction.totals(numbers, cumulative)
        times = layout.calendar.times(positions).rename(layout.time_name)
        lacking = prediction.lacking_moments_of_totals(numbers, cumulative)
        return CountDistribution(totals.law, totals.cells, lacking, times, labels)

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

    def _predict(self, fh: object, X: object) -> object:
        positions = self._horizon(fh)
        return self._layout.like_y(self._points(positions, X), positions)

    def _predict_proba(self, fh: object, X: object, marginal: bool = True) -> CountDistribution:
        if not marginal:
            raise NotImplementedError("For the joint law, use sample or markov_chain.")
        positions = self._horizon(fh)
        index, columns, cells = self._layout.frame(positions)
        prediction = self._fitted(X).predict(positions)
        prediction.warn_if_exploding()
        lacking = prediction.lacking_moments().T.ravel()[cells]
        return CountDistribution(prediction.law, cells, lacking, index, columns)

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
