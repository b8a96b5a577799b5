"""The work of a backtest at each origin."""

from abc import ABC, abstractmethod
from time import perf_counter
from typing import Generic, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from skcount.core import scores
from skcount.core.arrays import Floats, Ints, Mask
from skcount.core.laws import Law
from skcount.core.panel import Panel, Process
from skcount.forecasting._base import BaseCountForecaster, Training
from skcount.forecasting._fitted import Fitted
from skcount.forecasting._warnings import warn_held, warn_infinite
from skcount.inputs.messages import name_some, show_time, warn
from skcount.inputs.tables.panels import Layout
from skcount.metrics._quantiles import interval_score
from skcount.model_selection._schedule import Schedule
from skcount.reporting.estimates import warn_explosion, warn_troubles

Model = TypeVar("Model")  # what a job fits, and then forecasts from

COVERAGE = 0.9


class Scored(NamedTuple):
    """One origin's columns of the result and the sites to warn of, or else its error."""

    columns: dict[str, Floats]
    flags: dict[str, Mask]
    seconds: float = 0.0
    error: str | None = None


class Job(ABC, Generic[Model]):
    """All that the origins of one forecaster share. It goes to each worker once."""

    def __init__(self, panel: Panel, layout: Layout) -> None:
        self.panel, self.layout = panel, layout

    @abstractmethod
    def fit(self, start: int, stop: int, previous: Model | None) -> Model:
        """Fit to some rows. `previous` is an earlier fit, which may make that quicker."""

    @abstractmethod
    def forecast(self, model: Model, start: int, origin: int, cells: Ints, y: Floats) -> Scored:
        """Forecast from the rows before `origin`, and score the counts y of some cells.

        Cells run over the sites within each step of the schedule.
        """

    def prepare(self, schedule: Schedule, levels: Floats, tolerant: bool = False) -> None:
        """Make the first fit, from which each run of origins starts.

        A tolerant job records an error at an origin, and goes on to the next.
        """
        self.schedule, self.levels, self.tolerant = schedule, levels, tolerant
        began = perf_counter()
        self.first = self._try_fit(0, None)
        self.first_seconds = perf_counter() - began

    def run(self, numbers: range) -> list[Scored]:
        """Score some consecutive origins, refitting where the schedule says so."""
        model, rows, results = self.first, self.schedule.training(0), []
        for number in numbers:
            began = perf_counter()
            if self.schedule.training(number) != rows:
                rows = self.schedule.training(number)
                model = self._try_fit(number, None if isinstance(model, Scored) else model)
            scored = model if isinstance(model, Scored) else self._try_score(number, model)
            seconds = perf_counter() - began + (self.first_seconds if number == 0 else 0)
            results.append(scored._replace(seconds=seconds))
        return results

    def collect(self, results: list[Scored]) -> pd.DataFrame:
        """Return the labelled scores of origins that did not fail, and warn once of each kind."""
        flags: dict[str, Mask] = {}
        for kind, sites in (item for one in results for item in one.flags.items()):
            flags[kind] = flags.get(kind, False) | sites
        warn_troubles(flags, self.layout.sites)
        nowhere = np.zeros(0)
        warn_held(flags.get("held", nowhere), self.layout.sites)
        warn_explosion(flags.get("exploding", nowhere), self.layout.sites)
        warn_infinite(
            "variance", flags.get("no variance", nowhere), self.layout.sites, result="dss"
        )
        table = pd.concat([pd.DataFrame(one.columns) for one in results], ignore_index=True)
        origins, horizons, sites = (table[key].to_numpy() for key in ("origin", "horizon", "site"))
        times = self.layout.calendar.times(range(self.panel.n_times))
        labels = pd.Index(self.layout.sites.tolist(), tupleize_cols=False)
        table = table.assign(origin=times[origins], site=pd.Categorical.from_codes(sites, labels))
        table.insert(3, "time", times[origins + horizons])
        table["mae"] = np.abs(table["predicted"] - table["observed"])
        if "wis" in table:
            table["wis"] = table.pop("wis")
        if (holes := table.isna().any(axis=1)).any():
            warn(
                f"The forecast is NaN for {holes.sum():,} counts, at site "
                f"{name_some(table['site'][holes].unique())}. The mean scores leave them out."
            )
        if "log_score" in table and (impossible := np.isinf(table["log_score"])).any():
            warn(
                f"The log score is infinite for {impossible.sum():,} counts that were impossible "
                f"under their forecasts, at site {name_some(table['site'][impossible].unique())}."
            )
        return table

    def _try_fit(self, number: int, previous: Model | None) -> Model | Scored:
        try:
            return self.fit(*self.schedule.training(number), previous)
        except Exception as error:
            return self._failure(number, error)

    def _try_score(self, number: int, model: Model) -> Scored:
        origin = self.schedule.origins[number]
        steps = self.schedule.steps_within(origin)
        observed = self.panel.counts[:, origin + steps - 1].T.ravel()
        cells = np.flatnonzero(~np.isnan(observed))
        start = self.schedule.training(number)[0]
        try:
            scored = self.forecast(model, start, origin, cells, observed[cells])
        except Exception as error:
            return self._failure(number, error)
        step, site = np.divmod(cells, self.panel.n_sites)
        keys = {"origin": np.full(len(cells), origin - 1), "horizon": steps[step], "site": site}
        return scored._replace(columns=keys | {"observed": observed[cells]} | scored.columns)

    def _failure(self, number: int, error: Exception) -> Scored:
        """Record an error, or else raise it with its origin named."""
        if self.tolerant:
            return failed(error)
        origin = self.schedule.origins[number]
        time = show_time(self.layout.calendar.times([origin - 1])[0])
        kind = ValueError if isinstance(error, ValueError) else RuntimeError
        raise kind(f"The backtest failed at origin {time} (row {origin}): {error}") from error


class CountJob(Job[Process]):
    """The job of one of skcount's forecasters, which stays in arrays."""

    def __init__(self, forecaster: BaseCountForecaster, y: object, X: object) -> None:
        self.forecaster = forecaster
        self.spec, self.forecasting = forecaster._read_specs()
        panel, layout = forecaster._read_panel(y, X, self.forecasting.sizes)
        refuse_fractional(panel.counts, layout)
        super().__init__(panel, layout)

    def fit(self, start: int, stop: int, previous: Process | None) -> Process:
        panel, layout = self.panel.window(start, stop), self.layout.moved(start)
        seed, steps = self.forecasting.sampling.seed, self.schedule.steps
        return self.forecaster._refit(self.spec, Training(panel, layout, seed, steps, previous))

    def forecast(self, model: Process, start: int, origin: int, cells: Ints, y: Floats) -> Scored:
        panel, layout = self.panel.window(start, origin), self.layout.moved(start)
        steps = self.schedule.steps_within(origin)
        prediction = Fitted(panel, layout, model, self.forecasting).predict(
            panel.n_times + steps - 1
        )
        columns = {"predicted": prediction.points().T.ravel()[cells]}
        columns |= score_law(prediction.law, y, cells, self.levels)
        exploding = prediction.exploding()
        # The Dawid-Sebastiani score needs both moments, whichever point is forecast.
        no_variance = prediction.lacking_moments().any(axis=1) & ~exploding
        flags = {"held": prediction.held, "exploding": exploding, "no variance": no_variance}
        return Scored(columns, model.troubles() | flags)


def score_law(law: Law, y: Floats, cells: Ints, levels: Floats) -> dict[str, Floats]:
    """Return every score that a law over the counts has."""
    lower, upper = scores.pit_bounds(law, y, cells)
    return {
        "log_score": scores.log_score(law, y, cells),
        "rps": scores.ranked_probability_score(law, y, cells),
        "dss": scores.dawid_sebastiani_score(law, y, cells),
        "coverage": scores.in_interval(lower, upper, COVERAGE),
        "pit_lower": lower,
        "pit_upper": upper,
        "wis": interval_score(law.ppf(levels, cells[:, None]), y, levels),
    }


def failed(error: Exception) -> Scored:
    """Return the record of an origin that has no scores."""
    return Scored({}, {}, error=f"{type(error).__name__}: {error}")


def refuse_fractional(counts: Floats, layout: Layout) -> None:
    """Refuse a panel to which a law over the counts cannot give a probability."""
    if (fractional := counts % 1 > 0).any():
        place = layout.describe(*np.argwhere(fractional)[0])
        raise ValueError(
            f"The count at {place} is not a whole number, so it has no score. Round it."
        )
