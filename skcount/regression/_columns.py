"""What each column of a regressor's table is for."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from skcount.core.arrays import Floats, Ints
from skcount.core.design import names
from skcount.core.state import Record
from skcount.inputs.labels import as_labels, read_sites
from skcount.inputs.messages import name_some
from skcount.inputs.tables.long_table import find_column, read_column, row_namer
from skcount.inputs.tables.values import Where
from skcount.specs.design import EXPOSURE, TRIALS, read_constants


class TableColumns(Record, tag="TableColumns"):
    """The places of the special columns, and the place, name and role of each feature."""

    site: int | None
    time: int | None
    exposure: int | None
    trials: int | None
    places: tuple[int, ...]
    names: tuple[str, ...]
    roles: tuple[str, ...]

    @classmethod
    def find(cls, frame: pd.DataFrame, params: Mapping[str, Any]) -> "TableColumns":
        labels = [name if isinstance(name, str) else f"x{name}" for name in frame.columns]
        roles = [names.role_of(label) for label in labels]
        site, time = (_find_key(frame, labels, params[key], key) for key in ("site", "time"))
        exposure, trials = (_find_size(frame, params, key) for key in ("exposure", "n_trials"))
        passed = [place for place, role in enumerate(roles) if role == names.EXPOSURE]
        if passed:
            if "exposure" not in params or (
                params["exposure"] is not None and [exposure] != passed
            ):
                raise ValueError(
                    f"X brings the exposure {labels[passed[0]]!r}, but this model has another, or "
                    "takes none. Give the exposure once, to PanelLags or to the regressor."
                )
            exposure = passed[0]
        for key, role in (("own_columns", names.OWN), ("neighbor_columns", names.NEIGHBOR)):
            given = params.get(key)
            for name in (
                [] if given is None else given if isinstance(given, list | tuple) else [given]
            ):
                if (place := find_column(frame, name, key)) is not None:
                    roles[place] = role
        places = tuple(k for k in range(len(labels)) if k not in (site, time, exposure, trials))
        chosen = (tuple(values[place] for place in places) for values in (labels, roles))
        return cls(site, time, exposure, trials, places, *chosen)

    @property
    def is_panel(self) -> bool:
        """Whether the table is one of sites, times or lags, rather than of plain features."""
        keyed = self.site is not None or self.time is not None
        return keyed or any(role != names.COVARIATE for role in self.roles)

    def where(self, frame: pd.DataFrame) -> Where:
        return row_namer(frame, self.site, self.time)

    def sites(self, frame: pd.DataFrame) -> tuple[Ints, pd.Index]:
        """Return each row's site number, and the sites that have a row."""
        if self.site is None:
            return np.zeros(len(frame), dtype=np.intp), pd.RangeIndex(1, name="site")
        codes, sites = read_sites(frame.iloc[:, self.site])
        present = np.bincount(codes, minlength=len(sites)) > 0
        return (codes, sites) if present.all() else ((present.cumsum() - 1)[codes], sites[present])

    def times(self, frame: pd.DataFrame) -> Ints | None:
        """Return a number for each row's time."""
        if self.time is None:
            return None
        codes = as_labels(frame.iloc[:, self.time]).factorize()[0]
        if codes.min() < 0:
            rows = name_some(np.flatnonzero(codes < 0))
            raise ValueError(f"The time is missing in row {rows} of X. Fill it in or drop the row.")
        return codes

    def features(self, frame: pd.DataFrame) -> list[Floats]:
        return [read_column(frame, place, self.where(frame)) for place in self.places]

    def sizes(
        self, frame: pd.DataFrame, params: Mapping[str, Any], codes: Ints, sites: pd.Index
    ) -> tuple[Floats | None, Floats | None]:
        """Return each row's exposure and number of trials, where the model has them."""
        by_site = read_constants(params, sites)

        def read(place: int | None, key: str) -> Floats | None:
            if place is not None:
                return read_column(frame, place, self.where(frame))
            return by_site[key][codes] if key in by_site else None

        return read(self.exposure, EXPOSURE), read(self.trials, TRIALS)


def _find_key(frame: pd.DataFrame, labels: list[str], name: Any, role: str) -> int | None:
    bare = [names.bare(label) for label in labels]
    if isinstance(name, str) and name not in labels and name in bare:
        return bare.index(name)
    return find_column(frame, name, role)


def _find_size(frame: pd.DataFrame, params: Mapping[str, Any], key: str) -> int | None:
    name = params.get(key)
    if not isinstance(name, str):
        return None
    for label in (name, f"exposure({name})"):
        if label in frame.columns:
            return int(frame.columns.get_loc(label))
    raise ValueError(
        f"{key}={name!r} must name a column of X, which has {name_some(frame.columns)}."
    )
