"""The result of a backtest."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skcount.core import scores
from skcount.inputs.parameters import check_number

_AVERAGED = ("log_score", "rps", "dss", "mae", "coverage")


@dataclass(frozen=True, repr=False, eq=False)
class BacktestResult:
    """The scores of a backtest.

    Attributes
    ----------
    scores : DataFrame
        One row for each `origin` (the last time seen), `horizon` and `site`. It has the `time`
        forecast, the `observed` count, the `predicted` point, `log_score`, `rps`, `dss`
        (Dawid-Sebastiani), the absolute error `mae`, whether the 90% interval held the count
        (`coverage`), and the ends of its PIT (`pit_lower`, `pit_upper`).
    """

    scores: pd.DataFrame

    def summary(self, by: Any = "horizon") -> pd.DataFrame:
        """Return the mean scores by one or more columns of `scores`, and the number `n` of each.

        `coverage` is that of whole-number 90% intervals, which cover more than they claim when
        counts are small. `pit_50` and `pit_90` are the shares of the PIT in the central 50% and
        90%, and equal those figures if the forecasts are calibrated.
        """
        table = self.scores[[name for name in _AVERAGED if name in self.scores]]
        if "pit_lower" in self.scores:
            ends = self._pit()
            shares = {
                f"pit_{w}": scores.pit_share(*ends, 0.5 - w / 200, 0.5 + w / 200) for w in (50, 90)
            }
            table = table.assign(**shares)
        keys = [self.scores[name] for name in ([by] if isinstance(by, str) else by)]
        groups = table.groupby(keys, observed=True)
        return groups.mean().assign(n=groups.size())

    def pit_histogram(self, bins: int = 10, horizon: int | None = None) -> np.ndarray:
        """Return the density of the non-randomised PIT, at one horizon or all: 1 if calibrated."""
        if "pit_lower" not in self.scores:
            raise ValueError("This backtest has point forecasts only, so it has no PIT.")
        rows = (
            np.ones(len(self.scores), dtype=bool)
            if horizon is None
            else self.scores["horizon"] == horizon
        )
        if not rows.any():
            raise ValueError(f"The backtest has no horizon {horizon!r}.")
        lower, upper = (end[rows] for end in self._pit())
        return scores.pit_histogram(lower, upper, check_number("bins", bins, low=1, whole=True))

    def __repr__(self) -> str:
        return f"Backtest over {self.scores['origin'].nunique()} origins\n{self.summary().round(4)}"

    def _pit(self) -> tuple[np.ndarray, np.ndarray]:
        return self.scores["pit_lower"].to_numpy(), self.scores["pit_upper"].to_numpy()
