"""Numbers as spreadsheets write them, with either decimal mark and with thousands in groups."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from skcount.core.arrays import Floats
from skcount.inputs.messages import warn

_UNKNOWN = ("na", "n/a", "#n/a", "nan", "null", "none", "<na>")
_SPACES = " \u00a0\u202f\u2009'’"  # what else groups thousands
_WORD = re.compile(r"[^\W\d]|\d[-/:]\d")  # a letter, or a code such as 12-7
_PATTERNS = {
    mark: re.compile(
        rf"([-+]?(?:\d*|[1-9]\d{{0,2}}(?:[{group}{_SPACES}]\d{{2,3}})*[{group}{_SPACES}]\d{{3}}))"
        rf"(?:[{mark}](\d*))?([eE][-+]?\d+)?"
    )
    for mark, group in [(".", ","), (",", ".")]
}


def holds_numbers(column: pd.Series, unknown: Sequence[str]) -> bool:
    """Say whether a column holds numbers, perhaps with stray text, rather than labels."""
    if column.dtype.kind in "biuf":
        return True
    texts = [text for text in map(str, column.dropna().unique()) if not _is_blank(text, unknown)]
    n_words = sum(bool(_WORD.search(text)) and np.isnan(_number(text, ".")) for text in texts)
    return not texts or 2 * n_words < len(texts)


def read_cells(
    table: pd.DataFrame,
    *,
    counts: bool,
    unknown: Sequence[str],
    decimal: str | None,
    blank: float = np.nan,
) -> Floats:
    """Return a table's numbers, by the one decimal mark under which they all make sense.

    Counts are whole, which settles most files: 1,512 and 1.512 can only be 1512.
    """
    codes, distinct = pd.factorize(table.to_numpy().ravel(), use_na_sentinel=False)
    codes = codes.reshape(table.shape)
    texts = ["" if pd.isna(cell) else _as_text(cell) for cell in distinct]
    given = np.array([not _is_blank(text, unknown) for text in texts])
    has_text = any(isinstance(cell, str) for cell in distinct)
    marks = [decimal] if decimal and has_text else [".", ","] if has_text else ["."]
    readings = [np.where(given, [_number(text, mark) for text in texts], np.nan) for mark in marks]
    faults = [given & ~_is_valid(numbers, counts) for numbers in readings]
    best = int(np.argmin([fault.sum() for fault in faults]))

    def name_first(among: np.ndarray) -> str:
        row, column = np.argwhere(among[codes])[0]
        place = f"{table.index.name} {table.index[row]}, column {table.columns[column]!r}"
        return f"{texts[codes[row, column]]!r} in {place}"

    if faults[best].any():
        kind = "a count, which is whole and not negative" if counts else "a number"
        raise ValueError(
            f"{name_first(faults[best])} is not {kind}. Correct it, mark such cells with "
            "--unknown=TEXT, or leave the column out with --ignore."
        )
    unclear = given & (readings[0] != readings[-1])
    if unclear.any() and not any(fault.any() for fault in faults):
        raise ValueError(
            f"{name_first(unclear)} may have a decimal mark or a mark for thousands. "
            "Give --decimal '.' or --decimal ','."
        )
    if best and (grouped := given & np.array(["." in text for text in texts])).any():
        warn(f"The point of {name_first(grouped)} is read as a mark for thousands.")
    return np.where([text == "" for text in texts], blank, readings[best])[codes]


def _as_text(cell: object) -> str:
    return str(int(cell) if isinstance(cell, bool | np.bool_) else cell)


def _is_blank(text: str, unknown: Sequence[str]) -> bool:
    return not text or text.lower() in _UNKNOWN or text in unknown


def _is_valid(numbers: Floats, counts: bool) -> np.ndarray:
    finite = np.isfinite(numbers)
    return finite & (numbers >= 0) & (numbers == np.floor(numbers)) if counts else finite


def _number(text: str, decimal: str) -> float:
    """Return the number that a text writes, or NaN."""
    match = _PATTERNS[decimal].fullmatch(text.replace("−", "-"))
    if not match or not re.search(r"\d", match[1] + (match[2] or "")):
        return np.nan
    whole = re.sub(r"[^-\d]", "", match[1])
    return float(f"{whole}.{match[2] or ''}{match[3] or ''}")
