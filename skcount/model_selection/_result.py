"""The result of a backtest."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skcount.core import scores
from skcount.core.arrays import Floats
from skcount.inputs.messages import name_some
from skcount.inputs.parameters import check_number
from skcount.metrics._tallies import relative_loss

_AVERAGED = ("log_score", "rps", "dss", "mae", "coverage", "wis")


@dataclass(frozen=True, repr=False, eq=False)
class BacktestResult:
    """The scores of a backtest.

    Attributes
    ----------
    scores : DataFrame
        One row for each `origin` (the last time seen), `horizon` and `site`. It has the `time`
        forecast, the `observed` count, the `predicted` point, `log_score`, `rps`, `dss`
        (Dawid-Sebastiani), the absolute error `mae`, whether the 90% interval held the count
        (`coverage`), the ends of its PIT (`pit_lower`, `pit_upper`), and the weighted interval
        score `wis`. Scores that the forecaster offers nothing for are left out.
    """

    scores: pd.DataFrame

    def summary(self, by: Any = "horizon") -> pd.DataFrame:
        """Return the mean scores by one or more columns of `scores`, and the number `n` of each.

        `wql`, the weighted quantile loss, is the sum of `wis` over the sum of the counts.
        `coverage` is that of whole-number 90% intervals, which cover more than they claim when
        counts are small. `pit_50` and `pit_90` are the shares of the PIT in the central 50% and
        90%, and equal those figures if the forecasts are calibrated.
        """
        return summarize(self.scores, read_keys(by, self.scores))

    def pit_histogram(self, bins: int = 10, horizon: int | None = None) -> np.ndarray:
        """Return the density of the non-randomised PIT, at one horizon or all: 1 if calibrated."""
        if "pit_lower" not in self.scores:
            raise ValueError(f"This backtest has {describe_offer(self.scores)}, so it has no PIT.")
        rows = (
            np.ones(len(self.scores), dtype=bool)
            if horizon is None
            else self.scores["horizon"] == horizon
        )
        if not rows.any():
            raise ValueError(f"The backtest has no horizon {horizon!r}.")
        lower, upper = _pit(self.scores[rows].dropna(subset="pit_lower"))
        return scores.pit_histogram(lower, upper, check_number("bins", bins, low=1, whole=True))

    def __repr__(self) -> str:
        heading = f"Backtest over {self.scores['origin'].nunique()} origins"
        return f"{heading}\n{self.summary().round(4).to_string()}"


def describe_offer(cells: pd.DataFrame) -> str:
    """Say what a forecaster without a law over the counts was scored on."""
    return "point forecasts only" + ", with their quantiles" * ("wis" in cells)


def read_keys(by: Any, table: pd.DataFrame) -> list[str]:
    """Return the columns to group the scores by."""
    keys = [by] if isinstance(by, str) else list(by)
    if absent := [key for key in keys if key not in table]:
        raise ValueError(
            f"The scores have no column {name_some(absent)}. Use 'horizon', 'site', 'origin' or "
            "'time', or a list of them."
        )
    return keys


def summarize(cells: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Return the mean scores of each group of cells, and the number that have a forecast."""
    table = cells[[name for name in _AVERAGED if name in cells]]
    if "pit_lower" in cells:
        ends = _pit(cells)
        for width in (50, 90):
            share = scores.pit_share(*ends, 0.5 - width / 200, 0.5 + width / 200)
            table = table.assign(**{f"pit_{width}": np.where(np.isnan(ends[0]), np.nan, share)})
    groups = [cells[key] for key in keys]
    means = table.groupby(groups, observed=True).mean()
    if "wis" in cells:
        counts = cells["observed"].where(cells["wis"].notna()).groupby(groups, observed=True).mean()
        wis = means.pop("wis")
        means = means.assign(wis=wis, wql=relative_loss(wis.to_numpy(), counts.to_numpy()))
    return means.assign(n=cells["mae"].groupby(groups, observed=True).count())


def _pit(cells: pd.DataFrame) -> tuple[Floats, Floats]:
    return cells["pit_lower"].to_numpy(), cells["pit_upper"].to_numpy()
