"""Numbers and counts, from whatever types a user's columns have."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from skcount.core.arrays import Floats, Mask
from skcount.inputs.messages import show_label, warn

Where: TypeAlias = Callable[..., str]

EMPTY_TEXT = ["", "na", "n/a", "nan", "null", "none", "<na>"]


def as_frame(X: Any) -> pd.DataFrame | None:
    """Return a pandas or polars frame as a pandas frame, and None for anything else."""
    if isinstance(X, pd.DataFrame):
        return X
    if _is_polars(X, "DataFrame"):
        return pd.DataFrame({column.name: _from_polars(column) for column in X.get_columns()})
    return None


def as_column(values: Any) -> pd.Series:
    """Return any one-dimensional collection as a pandas series."""
    if isinstance(values, pd.Series):
        return values
    if _is_polars(values, "Series"):
        return _from_polars(values)
    return pd.Series(values if hasattr(values, "dtype") else list(values))


def column_names(frame: pd.DataFrame) -> list[str]:
    """Return the outermost name of each column, as text."""
    return [str(name) for name in frame.columns.get_level_values(0)]


def _is_polars(value: Any, name: str) -> bool:
    kinds = type(value).__mro__
    return any(kind.__name__ == name and kind.__module__.startswith("polars.") for kind in kinds)


def _from_polars(column: Any) -> pd.Series:
    """Convert through NumPy, since polars' own conversion needs pyarrow."""
    values = pd.Series(column.to_numpy(), name=column.name)
    if type(column.dtype).__name__ == "Enum":
        return values.astype(pd.CategoricalDtype(column.dtype.categories.to_list()))
    if zone := getattr(column.dtype, "time_zone", None):
        return values.dt.tz_localize("UTC").dt.tz_convert(zone)
    return values


def read_numbers(values: Any, what: str, where: Where | None = None) -> Floats:
    """Return a new float array with NaN for empty cells, refusing text and infinities."""
    values = _as_table(values, what)
    where = where or _describer(values)
    numbers, unreadable = _convert(values)
    if unreadable.any():
        cell = _first(unreadable)
        found = values[cell] if isinstance(values, np.ndarray) else values.to_numpy(object)[cell]
        raise ValueError(
            f"{what} has {show_label(found)} at {where(*cell)}{_others(unreadable)}, which is not "
            "a number. Replace it with a number, or leave the cell empty if it is unknown."
        )
    if (infinite := np.isinf(numbers)).any():
        raise ValueError(
            f"{what} has an infinite value (inf) at {where(*_first(infinite))}{_others(infinite)}. "
            "Replace it with a finite number, or with NaN if it is unknown."
        )
    return numbers


def read_counts(values: Any, what: str, where: Where | None = None) -> Floats:
    """Read numbers that cannot be negative."""
    values = _as_table(values, what)
    where = where or _describer(values)
    counts = read_numbers(values, what, where)
    if (negative := counts < 0).any():
        cell = _first(negative)
        raise ValueError(
            f"Negative values in data: {what} has {counts[cell]:g} at {where(*cell)}"
            f"{_others(negative)}. Counts cannot be negative; use NaN for one that is unknown."
        )
    return counts


def warn_fractional(counts: Floats, what: str) -> None:
    """Warn once if some counts are not whole numbers."""
    fractional = counts > np.floor(counts)
    if fractional.any():
        warn(
            f"{what} has values that are not whole numbers, such as {counts[fractional][0]:.10g}. "
            "They are used as they are, but the model describes counts. If they are rates, give "
            "the counts and an exposure instead."
        )


def refuse_categorical(frame: pd.DataFrame, what: str, remedy: str) -> None:
    """Refuse a column that holds only labels, as opposed to numbers with a stray entry."""
    for k in np.flatnonzero([dtype.kind not in "biuf" for dtype in frame.dtypes]):
        column = frame.iloc[:, k]
        numbers, unreadable = parse_column(column)
        if unreadable.any() and np.isnan(numbers).all():
            example = show_label(column.iloc[unreadable.argmax()])
            raise TypeError(
                f"Column {show_label(frame.columns[k])} of {what} is categorical, with values such "
                f"as {example}, but must hold numbers. {remedy}"
            )


def _as_table(values: Any, what: str) -> Any:
    """Return a frame, a series or an array of one or two dimensions."""
    if (frame := as_frame(values)) is not None:
        return frame
    if isinstance(values, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        return as_column(values)
    if sparse.issparse(values):
        raise TypeError(f"{what} has a sparse type. Make it dense with .toarray().")
    array = np.asarray(values)
    if np.ma.is_masked(values):
        array = np.where(np.ma.getmaskarray(values), np.nan, array.astype(object))
    if array.ndim not in (1, 2):
        raise ValueError(f"{what} must have one or two dimensions, but has shape {array.shape}.")
    if array.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: {what} must hold real numbers.")
    return array


def _convert(values: Any) -> tuple[Floats, Mask]:
    """Return the values as floats, and the cells that hold something else."""
    dtypes = set(values.dtypes) if isinstance(values, pd.DataFrame) else {values.dtype}
    if all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in dtypes):
        return np.asarray(values).astype(float), np.zeros(values.shape, dtype=bool)
    if values.ndim == 1:
        return parse_column(as_column(values))
    numbers, unreadable = np.empty(values.shape), np.empty(values.shape, dtype=bool)
    for k, (_, column) in enumerate(pd.DataFrame(values).items()):
        numbers[:, k], unreadable[:, k] = parse_column(column)
    return numbers, unreadable


def parse_column(column: pd.Series) -> tuple[Floats, Mask]:
    """Return a column as floats, and the cells that are neither numbers nor empty."""
    if column.dtype.kind in "biuf":
        numbers = column.to_numpy(dtype=float, na_value=np.nan, copy=True)
        return numbers, np.zeros(len(column), dtype=bool)
    text = column.astype(object).map(_as_text).astype(object).str.strip()
    empty = column.isna().to_numpy() | text.str.lower().isin(EMPTY_TEXT).to_numpy()
    numbers = pd.to_numeric(text, errors="coerce").to_numpy(dtype=float, copy=True)
    readable = ~np.isnan(numbers)
    numbers[readable] = text.to_numpy()[readable].astype(float)  # pandas can be off in the last bit
    return numbers, ~readable & ~empty


def _as_text(value: Any) -> str:
    return str(int(value) if isinstance(value, bool | np.bool_) else value)


def _describer(values: Any) -> Where:
    """Name a cell by its pandas labels, or else by its position."""
    axes = getattr(values, "axes", None) or [range(length) for length in values.shape]

    def where(*cell: int) -> str:
        parts = zip(("row", "column"), axes, cell, strict=False)
        return ", ".join(f"{name} {show_label(axis[k])}" for name, axis, k in parts)

    return where


def _first(cells: Mask) -> tuple[int, ...]:
    return tuple(int(k) for k in np.unravel_index(cells.argmax(), cells.shape))


def _others(cells: Mask) -> str:
    n_others = int(cells.sum()) - 1
    return f" (and {n_others:,} more like it)" if n_others else ""
