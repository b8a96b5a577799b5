"""Every way of asking a forecaster about the future. All of them read one predictive law."""

from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon

from skcount.core import scores
from skcount.core.arrays import Floats, Ints, Mask
from skcount.core.laws import Law, Stacked
from skcount.core.panel import Panel, Process, Sampling
from skcount.forecasting._distribution import CountDistribution
from skcount.inputs.limits import check_draws
from skcount.inputs.messages import name_some, warn
from skcount.inputs.parameters import check_choice, check_number, check_probabilities, read_seed
from skcount.inputs.tables.covariates import read_covariates, require_future
from skcount.inputs.tables.panels import Layout, pair_labels
from skcount.specs.design import check_panel_sizes

POINTS = ("mean", "median", "mode", "joint-mode")


class PredictMixin:
    """In each method, `fh` is the horizon: steps past the last count, or times.

    Steps of zero or less are inside the data, and each is forecast from the rows before it. `X`
    holds the covariates of every step up to the last.
    """

    if TYPE_CHECKING:
        point: str
        n_paths: int
        _panel: Panel
        _layout: Layout
        _process: Process
        _seed: int
        _fh: Any
        _cutoff: Any
        check_is_fitted: Any
        _check_fh: Any

    def predict(self, fh: Any = None, X: Any = None) -> Any:
        """Return the point forecast that `point` names, in the form of y."""
        return self._predict(fh, X)

    def predict_proba(self, fh: Any = None, X: Any = None, marginal: bool = True) -> Any:
        """Return each count's law, as an skpro distribution. `sample` gives joint paths."""
        return self._predict_proba(fh, X, marginal)

    def predict_quantiles(self, fh: Any = None, X: Any = None, alpha: Any = None) -> pd.DataFrame:
        """Return whole-number quantiles, by default at 0.05 and 0.95."""
        levels = check_probabilities("alpha", [0.05, 0.95] if alpha is None else alpha)
        return self._quantiles(fh, X, levels, [levels])

    def predict_interval(self, fh: Any = None, X: Any = None, coverage: Any = 0.9) -> pd.DataFrame:
        """Return central intervals. Being whole numbers, they cover at least what is asked."""
        widths = check_probabilities("coverage", coverage)
        levels = [round((1 + side * width) / 2, 15) for width in widths for side in (-1, 1)]
        return self._quantiles(fh, X, levels, [widths, ["lower", "upper"]])

    def predict_var(self, fh: Any = None, X: Any = None, cov: bool = False) -> pd.DataFrame:
        """Return each count's variance."""
        if cov:
            raise NotImplementedError("For covariances, use sample or markov_chain().covariance.")
        positions = self._horizon(fh)
        index, columns, cells = self._layout.frame(positions)
        return pd.DataFrame(self._law(positions, X, moments=True).var()[cells], index, columns)

    def sample(
        self, fh: Any = None, X: Any = None, n_paths: int | None = None, random_state: Any = None
    ) -> pd.DataFrame:
        """Return joint paths, with the level `path` before the index of a forecast.

        Use them for totals, peaks and exceedances. `n_paths` and `random_state` are by default the
        forecaster's own.
        """
        self.check_is_fitted()
        sampling = self._sampling()
        if n_paths is not None:
            sampling = sampling._replace(n_paths=check_number("n_paths", n_paths, 1, whole=True))
        if random_state is not None:
            sampling = sampling._replace(seed=read_seed(random_state))
        positions = self._horizon(fh, sampling.n_paths)
        steps = self._future_steps(positions, "sample")
        panel = self._reaching(positions, X, sampling)
        draws = np.empty((sampling.n_paths, len(steps), panel.n_sites), dtype=np.int64)
        for step, counts in enumerate(self._process.sample(panel, steps[-1], sampling), start=1):
            if steps[place := np.searchsorted(steps, step)] == step:
                draws[:, place] = counts.T
        warn_explosion(panel.outgrown_by(draws.mean(axis=0).T), self._layout.sites)
        index, columns, cells = self._layout.frame(positions)
        paths = pd.RangeIndex(sampling.n_paths, name="path")
        values = draws.reshape(len(paths), -1)[:, cells].reshape(-1, len(columns))
        return pd.DataFrame(values, pair_labels(paths, index), columns, copy=False)

    def engines(self, fh: Any = None, X: Any = None) -> pd.Series:
        """Return how each step is forecast: "closed form", "exact chain" or "simulation"."""
        positions, sampling = self._horizon(fh), self._sampling()
        steps = self._future_steps(positions, "engines")
        found = self._process.forecast(self._reaching(positions, X, sampling), steps, sampling)
        return pd.Series([one.engine for one in found], pd.Index(steps, name="step"), name="engine")

    def predict_residuals(self, y: Any = None, X: Any = None) -> Any:
        """Return y, by default the data seen so far, less its point forecasts."""
        self.check_is_fitted()
        counts, positions = self._panel.counts, np.arange(self._panel.n_times)
        if y is not None:
            counts, positions = self._layout.select(y)
        return self._layout.like_y(counts - self._points(positions, X), positions)

    def score(self, y: Any, X: Any = None, fh: Any = None) -> float:
        """Return the mean ranked probability score of the forecasts of y. Lower is better.

        Values that are not whole numbers, here or in `fit`, have no such score: they get sktime's
        default, the mean absolute percentage error, and a warning.
        """
        self.check_is_fitted()
        counts, positions = self._layout.select(y)
        if isinstance(y, np.ndarray):
            positions = positions + self._panel.n_times if fh is None else self._horizon(fh)
        elif fh is not None:
            kept = np.isin(positions, self._horizon(fh))
            counts, positions = counts[:, kept], positions[kept]
        values = counts.T.ravel()
        cells = np.flatnonzero(~np.isnan(values))
        if not cells.size or len(positions) != counts.shape[1]:
            raise ValueError("y must have a row for each time of the horizon, with a known count.")
        if (values % 1 > 0).any() or (self._panel.counts % 1 > 0).any():
            warn("y is not whole numbers, so the score is sktime's MAPE.")
            errors = np.abs(counts - self._points(positions, X))
            errors /= np.maximum(counts, np.finfo(float).eps)
            return float(np.nanmean(errors[~np.isnan(errors).all(axis=1)], axis=1).mean())
        law = self._law(positions, X)
        return float(scores.ranked_probability_score(law, values[cells], cells).mean())

    def _predict(self, fh: Any, X: Any) -> Any:
        positions = self._horizon(fh)
        return self._layout.like_y(self._points(positions, X), positions)

    def _predict_proba(self, fh: Any, X: Any, marginal: bool = True) -> CountDistribution:
        if not marginal:
            raise NotImplementedError("For the joint law, use sample or markov_chain.")
        positions = self._horizon(fh)
        index, columns, cells = self._layout.frame(positions)
        return CountDistribution(self._law(positions, X), cells, index, columns)

    def _quantiles(self, fh: Any, X: Any, levels: list[float], labels: list[Any]) -> pd.DataFrame:
        positions = self._horizon(fh)
        index, columns, cells = self._layout.frame(positions)
        values = self._law(positions, X).ppf(levels, cells[..., None]).reshape(len(index), -1)
        header = pd.MultiIndex.from_product([columns.to_flat_index(), *labels])
        return pd.DataFrame(values, index, header)

    def _points(self, positions: Ints, X: Any) -> Floats:
        """Return point forecasts (sites, times)."""
        if self.point != "joint-mode":
            law = self._law(positions, X, moments=self.point == "mean")
            return point_of(law, self.point).reshape(len(positions), -1).T
        sampling, one = self._sampling(), np.array([1])
        panel, modes = self._reaching(positions, X, sampling), self._process.joint_modes
        past, steps = positions[positions < panel.n_times], positions - panel.n_times + 1
        found = [modes(panel.window(0, time), one, sampling) for time in past]
        if steps[-1] > 0:
            found.append(modes(panel, steps[steps > 0], sampling))
        return np.hstack(found)

    def _law(self, positions: Ints, X: Any, moments: bool = False) -> Law:
        """Return the laws at rising positions; cells run over the sites within each time."""
        sampling, process = self._sampling(), self._process
        panel = self._reaching(positions, X, sampling)
        past, steps = positions[positions < panel.n_times], positions - panel.n_times + 1
        laws = [process.one_step(panel, past, sampling)] if past.size else []
        if steps[-1] > 0:
            laws += [found.law for found in process.forecast(panel, steps[steps > 0], sampling)]
        law = laws[0] if len(laws) == 1 else Stacked(laws)
        exploding = panel.outgrown_by(law.mean().reshape(len(positions), -1).T)
        if moments and steps[-1] >= 3 and (infinite := process.infinite_mean()) is not None:
            exploding = exploding | infinite
        warn_explosion(exploding, self._layout.sites)
        return law

    def _sampling(self) -> Sampling:
        check_choice("point", self.point, POINTS)
        engines = ["auto", "exact", "simulation"]
        engine = check_choice("engine", getattr(self, "engine", "auto"), engines)
        return Sampling(check_number("n_paths", self.n_paths, 1, whole=True), self._seed, engine)

    def _horizon(self, fh: Any, n_paths: int | None = None) -> Ints:
        """Return the horizon as rising positions on the calendar."""
        self.check_is_fitted()
        calendar = self._layout.calendar
        if isinstance(fh, Integral | range) and fh:  # refuse before every step is written out
            last = max(fh[0], fh[-1]) if isinstance(fh, range) else int(fh)
            check_draws(n_paths or self.n_paths, last, self._panel.n_sites)
        if isinstance(fh, ForecastingHorizon):
            self._fh = fh
        elif fh is not None and _holds_times(fh):
            times = calendar.times(np.sort(calendar.locate(fh if np.ndim(fh) else [fh])))
            self._fh = ForecastingHorizon(times, is_relative=False)
        else:
            self._check_fh(fh)
        values = self._fh.to_pandas()
        if not len(values):
            raise ValueError("The horizon `fh` is empty. Give at least one step.")
        if not self._fh.is_relative:
            return np.unique(calendar.locate(values))
        if values.dtype.kind in "iu":
            return np.unique(values.to_numpy(np.int64)) + self._panel.n_times - 1
        return np.unique(calendar.locate(self._fh.to_absolute_index(self._cutoff)))

    def _future_steps(self, positions: Ints, method: str) -> Ints:
        if positions[0] < self._panel.n_times:
            raise ValueError(f"{method} needs a horizon in the future: steps of 1 or more.")
        return positions - self._panel.n_times + 1

    def _reaching(self, positions: Ints, X: Any, sampling: Sampling) -> Panel:
        """Return the panel with all the covariates that forecasts of these positions need."""
        old, layout = self._panel, self._layout
        if positions[0] < 0:
            first = name_some(layout.calendar.times([0]))
            raise ValueError(f"The horizon reaches back before the first time, {first}.")
        check_draws(sampling.n_paths, max(positions[-1] + 1 - old.n_times, 0), old.n_sites)
        panel = self._with_covariates(X)
        require_future(panel, layout, self._process.inputs(), positions[-1] + 1)
        return panel

    def _with_covariates(self, X: Any) -> Panel:
        old = self._panel
        if X is None or not old.covariates:
            return old
        covariates = read_covariates(X, self._layout, old.n_times, old.covariates, old.covariates)
        panel = Panel(old.counts, covariates, old.constants)
        self._check_panel(panel, self._layout)
        return panel

    def _check_panel(self, panel: Panel, layout: Layout) -> None:
        check_panel_sizes(panel, layout, vars(self))


def point_of(law: Law, point: str) -> Floats:
    """Return the mean, the median or the mode of each cell."""
    return law.mean() if point == "mean" else law.ppf(0.5) if point == "median" else law.mode()


def warn_explosion(exploding: Mask, sites: pd.Index) -> None:
    """Warn of the sites whose mean has left the data far behind, or is infinite."""
    if exploding.any():
        warn(
            f"The forecast explodes at site {name_some(sites[exploding])}: its mean is infinite or "
            "far above any count seen, and the finite figure returned means little. Use "
            "point='median' or a shorter horizon, or a steadier model: EndemicEpidemicForecaster, "
            "pooled sites, or lag_transform='log1p' in place of raw lags."
        )


def _holds_times(fh: Any) -> bool:
    first = next(iter(fh), None) if np.ndim(fh) == 1 else fh
    is_text = isinstance(first, str) and first[:1].isdigit()
    return is_text or isinstance(first, pd.Period | np.datetime64) or hasattr(first, "weekday")
