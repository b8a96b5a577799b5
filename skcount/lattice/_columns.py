"""The roles of the columns in a table of parent counts."""

import re
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_array, column_or_1d

from skcount.core.arrays import Floats
from skcount.core.design.names import (
    COUNT_ROLES,
    COVARIATE,
    EXPOSURE,
    LOG_PREFIX,
    bare,
    is_logged,
    role_of,
)
from skcount.core.state import Record
from skcount.inputs.grids import describe_cells, refuse_fractional
from skcount.inputs.labels import check_unique
from skcount.inputs.messages import name_some
from skcount.inputs.values import as_frame, read_counts, read_numbers, refuse_categorical
from skcount.lattice._offsets import NO_PARENT, is_parent

_NOT_TERMS = ("time", "site", NO_PARENT)


def as_table(X: Any) -> tuple[pd.DataFrame, bool]:
    """Return X as a frame with text for column names, and whether those names are its own."""
    frame = as_frame(X)
    if frame is None or frame.empty:
        frame = pd.DataFrame(check_array(X, ensure_all_finite=False, input_name="X"))
    if not all(isinstance(name, str) for name in frame.columns):
        if any(isinstance(name, str) for name in frame.columns):
            raise TypeError("X mixes text and other column names. Use X.rename(columns=str).")
        return frame.set_axis([f"x{k}" for k in range(frame.shape[1])], axis=1), False
    check_unique(frame.columns, "X")
    return frame, True


def read_target(y: Any, n_rows: int) -> Floats:
    """Return the counts to explain."""
    if y is None:
        raise ValueError("INARRegressor requires y to be passed, but the target y is None.")
    counts = column_or_1d(read_counts(y, "y"), warn=True)
    if len(counts) != n_rows:
        raise ValueError(f"y has {len(counts)} counts, but X has {n_rows} rows. Give one for each.")
    refuse_fractional(counts, "y", describe_cells([y.index] if isinstance(y, pd.Series) else None))
    return counts


def read_weights(weights: Any, n_rows: int) -> Floats | None:
    """Return a weight for each row, if any are given."""
    if weights is None:
        return None
    found = read_numbers(weights, "sample_weight")
    if found.shape != (n_rows,) or not (found >= 0).all():
        raise ValueError(f"sample_weight must be {n_rows} numbers, none negative or missing.")
    return found


class Columns(Record):
    """The columns that `fit` saw, and which of them are parents and covariates."""

    names: list[str]
    named: bool
    parents: list[str]
    covariates: list[str]

    @classmethod
    def of(cls, table: pd.DataFrame, named: bool, parents: Any) -> "Columns":
        names = list(table.columns)
        _refuse_unusable(names)
        chosen = _guess_parents(names) if parents is None else _read_parents(parents, names)
        rest = [name for name in names if name not in chosen and bare(name) not in _NOT_TERMS]
        return cls(names, named, chosen, rest)

    @property
    def parent_terms(self) -> list[str]:
        """The names of the parents as counts."""
        return [bare(n).removeprefix(LOG_PREFIX) if is_logged(n) else n for n in self.parents]

    def align(self, table: pd.DataFrame, named: bool, owner: str) -> pd.DataFrame:
        """Match columns by name if both tables have names, and otherwise by position."""
        if named and self.named:
            if absent := [name for name in self.parents + self.covariates if name not in table]:
                raise ValueError(f"X lacks the column {name_some(absent)}, which fit saw. Add it.")
            return table
        if table.shape[1] != len(self.names):
            raise ValueError(
                f"X has {table.shape[1]} features, but {owner} is expecting {len(self.names)} "
                "features as input."
            )
        return table.set_axis(self.names, axis=1)

    def read(self, table: pd.DataFrame, centre: Floats | None = None) -> tuple[Floats, Floats]:
        """Return the parents and the covariates.

        To predict, give the covariates' `centre`. It stands in for those made from past counts,
        and any other covariate must be known.
        """
        remedy = "Encode it with pd.get_dummies(..., drop_first=True), or drop it."
        refuse_categorical(table[self.parents + self.covariates], "X", remedy)
        parents = read_counts(table[self.parents], "X")
        logged = np.array([is_logged(name) for name in self.parents], dtype=bool)
        raw = np.expm1(np.minimum(parents[:, logged], 100))
        parents[:, logged] = np.where(np.isclose(raw, raw.round(), rtol=1e-9), raw.round(), raw)
        remedy = " If the column is a covariate, list only the others in `parents`."
        refuse_fractional(parents, "X", describe_cells([table.index, self.parents]), remedy)
        covariates = read_numbers(table[self.covariates], "X")
        if centre is None:
            return parents, covariates
        from_counts = np.array([role_of(name) in COUNT_ROLES for name in self.covariates], bool)
        covariates = np.where(np.isnan(covariates) & from_counts, centre, covariates)
        if (unknown := np.argwhere(np.isnan(covariates))).size:
            place = describe_cells([table.index, self.covariates])(*unknown[0])
            raise ValueError(f"X has no value (NaN) at {place}. Fill it in or drop the row.")
        return parents, covariates


def _refuse_unusable(names: list[str]) -> None:
    if "count" in names and ({"row", "col"} <= set(names) or "time" in names):
        raise ValueError(
            "X holds the counts themselves, in its column 'count'. Put LatticeLags() or "
            "PanelLags() before INARRegressor in a pipeline, or drop that column."
        )
    if exposures := [name for name in names if role_of(name) == EXPOSURE]:
        raise ValueError(
            f"INARRegressor takes no exposure, but X has {name_some(exposures)}. "
            "Give the log of the exposure as an ordinary covariate instead."
        )


def _guess_parents(names: list[str]) -> list[str]:
    own_lag = rf"({LOG_PREFIX})?lag\d+"
    found = [name for name in names if is_parent(bare(name)) or re.fullmatch(own_lag, bare(name))]
    from_transformer = any(bare(n) in _NOT_TERMS or role_of(n) != COVARIATE for n in names)
    return found if found or from_transformer else names


def _read_parents(parents: Any, names: list[str]) -> list[str]:
    def find(item: Any) -> str:
        if (
            isinstance(item, Integral)
            and not isinstance(item, bool)
            and 0 <= int(item) < len(names)
        ):
            return names[item]
        if isinstance(item, str) and item in names:
            return item
        raise ValueError(
            f"parents must list names or positions of the columns {name_some(names)}; got {item!r}."
        )

    listed = [parents] if isinstance(parents, str) or not np.iterable(parents) else parents
    found = [find(item) for item in listed]
    check_unique(pd.Index(found), "parents")
    return found
