"""The work of a backtest at each origin."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster

from skcount.core import scores
from skcount.core.arrays import Floats, Ints, Mask
from skcount.core.panel import Panel, Process
from skcount.forecasting._base import BaseCountForecaster, Training
from skcount.forecasting._fitted import Fitted
from skcount.inputs.messages import show_time
from skcount.inputs.tables.panels import Layout, read_panel
from skcount.model_selection._schedule import Schedule
from skcount.reporting.estimates import warn_explosion, warn_troubles

_Model: TypeAlias = BaseForecaster | Process  # what a job fits, and then forecasts from


class Scored(NamedTuple):
    """One origin's columns of the result, and the sites to warn of."""

    columns: dict[str, Floats]
    flags: dict[str, Mask]


class Job:
    """All that the origins share, for any sktime forecaster. It goes to each worker once."""

    def __init__(
        self,
        forecaster: BaseForecaster,
        panel: Panel,
        layout: Layout,
        X: pd.DataFrame | None = None,
    ) -> None:
        self.forecaster, self.panel, self.layout, self.X = forecaster, panel, layout, X

    def prepare(self, schedule: Schedule) -> None:
        """Make the first fit, from which each run of origins starts."""
        self.schedule = schedule
        with self.naming(0):
            self.first = self.fit(*schedule.training(0), None)

    def fit(self, start: int, stop: int, previous: _Model | None) -> _Model:
        y, X = self._rows(start, stop)
        return self.forecaster.clone().fit(y, X, fh=self.schedule.steps.tolist())

    def forecast(self, model: _Model, start: int, origin: int, steps: Ints, cells: Ints) -> Scored:
        assert isinstance(model, BaseForecaster)
        if self.layout.calendar.locate(model.cutoff)[0] < origin - 1:
            model = deepcopy(model).update(*self._rows(start, origin), update_params=False)
        X = self._rows(origin, origin + self.schedule.steps[-1])[1]
        points = self.layout.select(model.predict(X=X))[0]
        return Scored({"predicted": points.T.ravel()[cells]}, {})

    def score(self, number: int, model: _Model) -> Scored:
        origin, steps = self.schedule.origins[number], self.schedule.steps
        steps = steps[origin + steps <= self.panel.n_times]
        observed = self.panel.counts[:, origin + steps - 1].T.ravel()
        cells = np.flatnonzero(~np.isnan(observed))
        scored = self.forecast(model, self.schedule.training(number)[0], origin, steps, cells)
        step, site = np.divmod(cells, self.panel.n_sites)
        keys = {"origin": np.full(len(cells), origin - 1), "horizon": steps[step], "site": site}
        return scored._replace(columns=keys | {"observed": observed[cells]} | scored.columns)

    def collect(self, results: list[Scored]) -> pd.DataFrame:
        """Return the labelled scores, and give each kind of warning once."""
        flags: dict[str, Mask] = {}
        for kind, sites in (item for one in results for item in one.flags.items()):
            flags[kind] = flags.get(kind, False) | sites
        warn_troubles(flags, self.layout.sites)
        warn_explosion(flags.get("exploding", np.zeros(0)), self.layout.sites)
        table = {
            name: np.concatenate([one.columns[name] for one in results])
            for name in results[0].columns
        }
        if not len(table["site"]):
            raise ValueError("No count after the first origin is known. Choose an earlier start.")
        times = self.layout.calendar.times(range(self.panel.n_times))
        keys = {
            "origin": times[table["origin"]],
            "horizon": table["horizon"],
            "site": pd.Categorical.from_codes(
                table["site"], pd.Index(self.layout.sites.tolist(), tupleize_cols=False)
            ),
            "time": times[table["origin"] + table["horizon"]],
        }
        table["mae"] = np.abs(table["predicted"] - table["observed"])
        return pd.DataFrame(keys | {name: v for name, v in table.items() if name not in keys})

    @contextmanager
    def naming(self, number: int) -> Iterator[None]:
        """Put the origin into any error."""
        try:
            yield
        except Exception as error:
            origin = self.schedule.origins[number]
            time = show_time(self.layout.calendar.times([origin - 1])[0])
            kind = ValueError if isinstance(error, ValueError) else RuntimeError
            raise kind(f"The backtest failed at origin {time} (row {origin}): {error}") from error

    def _rows(self, start: int, stop: int) -> tuple[object, pd.DataFrame | None]:
        kept = range(start, min(stop, self.panel.n_times))
        y = self.layout.like_y(self.panel.counts[:, start:stop], kept)
        if self.X is None:
            return y, None
        positions = self.layout.calendar.find(self.X.index.get_level_values(-1))[0]
        return y, self.X[(positions >= start) & (positions < stop)]


class CountJob(Job):
    """The same for skcount's forecasters, on arrays and with proper scores."""

    def __init__(self, forecaster: BaseCountForecaster, y: object, X: object) -> None:
        self.spec, self.forecasting = forecaster._read_specs()
        panel, layout = forecaster._read_panel(y, X, self.forecasting.sizes)
        if (fractional := panel.counts % 1 > 0).any():
            place = layout.describe(*np.argwhere(fractional)[0])
            raise ValueError(
                f"The count at {place} is not a whole number, so it has no score. Round it."
            )
        super().__init__(forecaster, panel, layout)

    def fit(self, start: int, stop: int, previous: Process | None) -> Process:
        panel, layout = self.panel.window(start, stop), self.layout.moved(start)
        seed, steps = self.forecasting.sampling.seed, self.schedule.steps
        return self.forecaster._refit(self.spec, Training(panel, layout, seed, steps, previous))

    def forecast(self, model: Process, start: int, origin: int, steps: Ints, cells: Ints) -> Scored:
        panel, layout = self.panel.window(start, origin), self.layout.moved(start)
        fitted = Fitted(panel, layout, model, self.forecasting)
        prediction = fitted.predict(panel.n_times + steps - 1)
        law, y = prediction.law, self.panel.counts[:, origin + steps - 1].T.ravel()[cells]
        lower, upper = scores.pit_bounds(law, y, cells)
        columns = {
            "predicted": prediction.points().T.ravel()[cells],
            "log_score": scores.log_score(law, y, cells),
            "rps": scores.ranked_probability_score(law, y, cells),
            "dss": scores.dawid_sebastiani_score(law, y, cells),
            "coverage": scores.in_interval(lower, upper, 0.9),
            "pit_lower": lower,
            "pit_upper": upper,
        }
        return Scored(columns, model.troubles() | {"exploding": prediction.exploding()})


def make_job(forecaster: object, y: object, X: pd.DataFrame | None) -> Job:
    """Read the data once."""
    if not isinstance(forecaster, BaseForecaster):
        raise TypeError(
            f"backtest needs a forecaster, not a {type(forecaster).__name__}. For a regressor or a "
            "pipeline, use cross_val_score with PanelSplit."
        )
    if isinstance(forecaster, BaseCountForecaster):
        return CountJob(forecaster.clone(), y, X)
    counts, layout = read_panel(y)
    if isinstance(y, np.ndarray):  # Each window of an array would lose its place in time.
        layout = replace(layout, container="frame")
    return Job(forecaster.clone(), Panel(counts, {}, {}), layout, X)


def run_origins(job: Job, numbers: range) -> list[Scored]:
    """Score some consecutive origins, refitting where the schedule says so."""
    model, rows, results = job.first, job.schedule.training(0), []
    for number in numbers:
        with job.naming(number):
            if job.schedule.training(number) != rows:
                rows = job.schedule.training(number)
                model = job.fit(*rows, model)
            results.append(job.score(number, model))
    return results
