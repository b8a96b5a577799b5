"""The rows of a long table, placed on a panel."""

from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd

from skcount.core.arrays import Floats, Ints
from skcount.core.panel import Panel
from skcount.core.state import Record
from skcount.inputs.labels import read_sites
from skcount.inputs.limits import check_stretch, unknown_panel, warn_stray_time
from skcount.inputs.tables.long_table import read_column, read_time_column, row_namer
from skcount.inputs.tables.rows import refuse_repeats
from skcount.inputs.tables.values import read_counts
from skcount.inputs.time.calendar import Calendar


class Keys(Record, tag="Keys"):
    """The places of a table's time, site and count columns."""

    time: int | None
    site: int | None
    count: int

    ROLES: ClassVar[tuple[str, ...]] = ("time", "site", "count")


class Cells(NamedTuple):
    """Each row's site number, position on the calendar, count and covariates."""

    sites: pd.Index
    calendar: Calendar
    codes: Ints
    positions: Ints
    counts: Floats
    covariates: dict[str, Floats]

    @classmethod
    def read(
        cls, frame: pd.DataFrame, keys: Keys, calendar: Calendar | None = None, n_seen: int = 0
    ) -> "Cells":
        where = row_namer(frame, keys.site, keys.time)
        codes, sites = np.zeros(len(frame), dtype=np.intp), pd.Index([0])
        if keys.site is not None:
            codes, sites = read_sites(frame.iloc[:, keys.site])
        if keys.time is None:
            calendar, positions = Calendar(), np.arange(len(frame))
        else:
            calendar, positions = read_time_column(frame.iloc[:, keys.time], calendar, n_seen)
            refuse_repeats(positions * len(sites) + codes, where, "X")
        covariates = {
            name if isinstance(name, str) else f"x{place}": read_column(frame, place, where)
            for place, name in enumerate(frame.columns)
            if place not in (keys.time, keys.site, keys.count)
        }
        counts = read_counts(frame.iloc[:, keys.count], "X", where)
        return cls(sites, calendar, codes, positions, counts, covariates)

    def panel(self, places: Ints, n_sites: int, lead: int, history: Panel | None = None) -> Panel:
        """Write the known values over a history that starts `lead` steps into the panel.

        `places` gives each of the table's sites its row, or -1 to leave it out.
        """
        n_before = 1 if history is None else history.n_times
        used = np.union1d(np.arange(n_before), pd.unique(self.positions))
        times = self.calendar.times(used)
        check_stretch(used, times.__getitem__, n_sites)
        if history is None:
            warn_stray_time(used, times.__getitem__)
        rows = places[self.codes]

        def place(values: Floats, before: Floats | None) -> Floats:
            out = unknown_panel(n_sites, lead + used[-1] + 1)
            if before is not None:
                out[:, lead : lead + n_before] = before
            given = (rows >= 0) & ~np.isnan(values)
            chosen = slice(None) if given.all() else given
            out[rows[chosen], lead + self.positions[chosen]] = values[chosen]
            return out

        earlier = {} if history is None else history.covariates
        covariates = {name: place(v, earlier.get(name)) for name, v in self.covariates.items()}
        return Panel(place(self.counts, history.counts if history else None), covariates, {})
