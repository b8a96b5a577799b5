"""The one object that every forecast is asked of, by the predict methods and by `backtest`."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from skcount.core.arrays import Floats, Ints, Mask
from skcount.core.laws import Law, Stacked
from skcount.core.panel import Panel, Process
from skcount.forecasting._skipped import fill_skipped_steps
from skcount.inputs.limits import check_draws
from skcount.inputs.messages import name_some
from skcount.inputs.tables.covariates import read_covariates, require_future
from skcount.inputs.tables.panels import Layout
from skcount.reporting.estimates import warn_explosion
from skcount.specs.forecast import ForecastSpec


@dataclass(frozen=True, eq=False)
class Fitted:
    """A fitted process, the panel that it continues, its labels, and how to sample from it."""

    panel: Panel
    layout: Layout
    process: Process
    spec: ForecastSpec

    def with_covariates(self, X: object) -> "Fitted":
        """Return the same model, with the values in X written over those that it holds."""
        known = self.panel.covariates
        if X is None or not known:
            return self
        covariates = read_covariates(X, self.layout, self.panel.n_times, known, known)
        panel = replace(self.panel, covariates=covariates)
        self.spec.sizes.check(panel, self.layout)
        return replace(self, panel=panel)

    def predict(self, positions: Ints) -> "Prediction":
        """Return the prediction of rising positions on the calendar, if one can be made."""
        panel, stop = self.panel, positions[-1] + 1
        if positions[0] < 0:
            first = name_some(self.layout.calendar.times([0]))
            raise ValueError(f"The horizon reaches back before the first time, {first}.")
        check_draws(self.spec.sampling.n_paths, max(stop - panel.n_times, 0), panel.n_sites)
        panel = fill_skipped_steps(panel, positions)
        require_future(panel, self.layout, self.process.inputs(), stop)
        return Prediction(replace(self, panel=panel), positions)


class Prediction:
    """All that a fitted model says of some times. Each part is worked out when it is asked for.

    A time inside the panel is forecast one step ahead, from the rows before it.
    """

    def __init__(self, fitted: Fitted, positions: Ints) -> None:
        self.panel, self.layout, self.process = fitted.panel, fitted.layout, fitted.process
        self.point, self.sampling = fitted.spec.point, fitted.spec.sampling
        self.positions, n_times = positions, fitted.panel.n_times
        self.in_sample = positions[positions < n_times]
        self.steps = positions[positions >= n_times] - n_times + 1

    @cached_property
    def law(self) -> Law:
        """The law of each count. Cells run over the sites within each time."""
        laws = []
        if self.in_sample.size:
            laws.append(self.process.one_step(self.panel, self.in_sample, self.sampling))
        if self.steps.size:
            forecasts = self.process.forecast(self.panel, self.steps, self.sampling)
            laws += [forecast.law for forecast in forecasts]
        return laws[0] if len(laws) == 1 else Stacked(laws)

    def points(self) -> Floats:
        """Return the point forecasts (sites, times)."""
        if self.point == "joint-mode":
            return self._joint_modes()
        if self.point == "median":
            return self._by_site(self.law.ppf(0.5))
        return self._by_site(self.law.mean() if self.point == "mean" else self.law.mode())

    def paths(self) -> Ints:
        """Return joint draws (paths, steps, sites)."""
        self._require_future("sample")
        steps = self.steps
        paths = np.empty((self.sampling.n_paths, len(steps), self.panel.n_sites), dtype=np.int64)
        # Every step up to the last is drawn, since it feeds the next, but not every one is kept.
        for step, counts in enumerate(self.process.sample(self.panel, steps[-1], self.sampling), 1):
            if steps[place := np.searchsorted(steps, step)] == step:
                paths[:, place] = counts.T
        warn_explosion(self.panel.outgrown_by(paths.mean(axis=0).T), self.layout.sites)
        return paths

    def engines(self) -> list[str]:
        """Return how each step is forecast."""
        self._require_future("engines")
        forecasts = self.process.forecast(self.panel, self.steps, self.sampling)
        return [forecast.engine for forecast in forecasts]

    def exploding(self) -> Mask:
        """Return the sites whose mean has left the data far behind."""
        return self.panel.outgrown_by(self._by_site(self.law.mean()))

    def warn_if_exploding(self, moments: bool = False) -> None:
        """Warn of those sites. If `moments` are wanted, also of those that have none."""
        exploding = self.exploding()
        # Simulation gives a finite figure even where the true mean is infinite, as it can be from
        # the third step on. Quantiles and probabilities are sound all the same.
        if moments and (self.steps >= 3).any():
            infinite = self.process.infinite_mean()
            exploding = exploding if infinite is None else exploding | infinite
        warn_explosion(exploding, self.layout.sites)

    def _joint_modes(self) -> Floats:
        requests = [(self.panel.window(0, time), np.array([1])) for time in self.in_sample]
        if self.steps.size:
            requests.append((self.panel, self.steps))
        return np.hstack(
            [self.process.joint_modes(past, steps, self.sampling) for past, steps in requests]
        )

    def _by_site(self, cells: Floats) -> Floats:
        return cells.reshape(len(self.positions), -1).T

    def _require_future(self, method: str) -> None:
        if self.in_sample.size:
            raise ValueError(f"{method} needs a horizon in the future: steps of 1 or more.")
