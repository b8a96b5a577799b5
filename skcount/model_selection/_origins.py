"""The work of a backtest at each origin."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster

from skcount.core import scores
from skcount.core.arrays import Floats, Ints, Mask
from skcount.core.laws import Stacked
from skcount.core.panel import Panel
from skcount.forecasting._base import BaseCountForecaster
from skcount.forecasting._predict import point_of, warn_explosion
from skcount.inputs.limits import check_draws
from skcount.inputs.messages import show_time
from skcount.inputs.tables.covariates import require_future
from skcount.inputs.tables.panels import Layout, read_panel
from skcount.model_selection._schedule import Schedule
from skcount.reporting.estimates import warn_troubles


class Scored(NamedTuple):
    """One origin's columns of the result, and the sites to warn of."""

    columns: dict[str, Floats]
    flags: dict[str, Mask]


class Job:
    """All that the origins share, for any sktime forecaster. It goes to each worker once."""

    def __init__(self, forecaster: Any, panel: Panel, layout: Layout, X: Any = None) -> None:
        self.forecaster, self.panel, self.layout, self.X = forecaster, panel, layout, X

    def prepare(self, schedule: Schedule) -> None:
        """Make the first fit, from which each run of origins starts."""
        self.schedule = schedule
        with self.naming(0):
            self.first = self.fit(*schedule.training(0), None)

    def fit(self, start: int, stop: int, previous: Any) -> Any:
        y, X = self._rows(start, stop)
        return self.forecaster.clone().fit(y, X, fh=self.schedule.steps.tolist())

    def forecast(self, model: Any, start: int, origin: int, steps: Ints, cells: Ints) -> Scored:
        if self.layout.calendar.locate(model.cutoff)[0] < origin - 1:
            model = deepcopy(model).update(*self._rows(start, origin), update_params=False)
        X = self._rows(origin, origin + self.schedule.steps[-1])[1]
        points = self.layout.select(model.predict(X=X))[0]
        return Scored({"predicted": points.T.ravel()[cells]}, {})

    def score(self, number: int, model: Any) -> Scored:
        origin, steps = self.schedule.origins[number], self.schedule.steps
        steps = steps[origin + steps <= self.panel.n_times]
        observed = self.panel.counts[:, origin + steps - 1].T.ravel()
        cells = np.flatnonzero(~np.isnan(observed))
        found = self.forecast(model, self.schedule.training(number)[0], origin, steps, cells)
        step, site = np.divmod(cells, self.panel.n_sites)
        keys = {"origin": np.full(len(cells), origin - 1), "horizon": steps[step], "site": site}
        return found._replace(columns=keys | {"observed": observed[cells]} | found.columns)

    def collect(self, found: list[Scored]) -> pd.DataFrame:
        """Return the labelled scores, and give each kind of warning once."""
        flags: dict[str, Mask] = {}
        for kind, sites in (item for one in found for item in one.flags.items()):
            flags[kind] = flags.get(kind, False) | sites
        warn_troubles(flags, self.layout.sites)
        warn_explosion(flags.get("exploding", np.zeros(0)), self.layout.sites)
        table = {
            name: np.concatenate([one.columns[name] for one in found]) for name in found[0].columns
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

    def _rows(self, start: int, stop: int) -> tuple[Any, Any]:
        kept = range(start, min(stop, self.panel.n_times))
        y = self.layout.like_y(self.panel.counts[:, start:stop], kept)
        if self.X is None:
            return y, None
        positions = self.layout.calendar.find(self.X.index.get_level_values(-1))[0]
        return y, self.X[(positions >= start) & (positions < stop)]


class CountJob(Job):
    """The same for skcount's forecasters, on arrays and with proper scores."""

    def fit(self, start: int, stop: int, previous: Any) -> Any:
        return self.forecaster._refit(
            self.panel.window(start, stop), self.layout.moved(start), previous
        )

    def forecast(self, model: Any, start: int, origin: int, steps: Ints, cells: Ints) -> Scored:
        panel, sampling = self.panel.window(start, origin), self.forecaster._sampling()
        check_draws(sampling.n_paths, steps[-1], panel.n_sites)
        require_future(panel, self.layout.moved(start), model.inputs(), panel.n_times + steps[-1])
        law = Stacked([found.law for found in model.forecast(panel, steps, sampling)])
        if self.forecaster.point == "joint-mode":
            points = model.joint_modes(panel, steps, sampling).T.ravel()
        else:
            points = point_of(law, self.forecaster.point)
        y = self.panel.counts[:, origin + steps - 1].T.ravel()[cells]
        lower, upper = scores.pit_bounds(law, y, cells)
        columns = {
            "predicted": points[cells],
            "log_score": scores.log_score(law, y, cells),
            "rps": scores.ranked_probability_score(law, y, cells),
            "dss": scores.dawid_sebastiani_score(law, y, cells),
            "coverage": scores.in_interval(lower, upper, 0.9),
            "pit_lower": lower,
            "pit_upper": upper,
        }
        exploding = panel.outgrown_by(law.mean().reshape(len(steps), -1).T)
        return Scored(columns, model.troubles() | {"exploding": exploding})


def make_job(forecaster: Any, y: Any, X: Any) -> Job:
    """Read the data once."""
    if not isinstance(forecaster, BaseForecaster):
        raise TypeError(
            f"backtest needs a forecaster, not a {type(forecaster).__name__}. For a regressor or a "
            "pipeline, use cross_val_score with PanelSplit."
        )
    forecaster = forecaster.clone()
    if not isinstance(forecaster, BaseCountForecaster):
        counts, layout = read_panel(y)
        return Job(
            forecaster,
            Panel(counts, {}, {}),
            replace(layout, container="frame") if isinstance(y, np.ndarray) else layout,
            X,
        )
    panel, layout = forecaster._read(y, X)
    if (fractional := panel.counts % 1 > 0).any():
        place = layout.describe(*np.argwhere(fractional)[0])
        raise ValueError(
            f"The count at {place} is not a whole number, so it has no score. Round it."
        )
    return CountJob(forecaster, panel, layout)


def run_origins(job: Job, numbers: range) -> list[Scored]:
    """Score some consecutive origins, refitting where the schedule says so."""
    model, rows, found = job.first, job.schedule.training(0), []
    for number in numbers:
        with job.naming(number):
            if job.schedule.training(number) != rows:
                rows = job.schedule.training(number)
                model = job.fit(*rows, model)
            found.append(job.score(number, model))
    return found
