"""A lattice as a table with one row for each cell."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from skcount.core.arrays import Ints
from skcount.core.state import Record
from skcount.inputs.labels import as_labels, find_sites
from skcount.inputs.messages import name_some, show_label
from skcount.inputs.parameters import check_flag
from skcount.inputs.space.grids import read_lattices
from skcount.inputs.tables.values import as_frame, read_numbers

CELL_COLUMNS = ("lattice", "row", "col", "count")

_FARTHEST = 1_000_000
_SPAN = 2**21  # room for every position from -_FARTHEST to _FARTHEST, and for its parents


def to_cells(grid: Any, covariates: Any = None, *, keep_missing: bool = False) -> pd.DataFrame:
    """Turn a grid of counts into a table with one row for each cell.

    Parameters
    ----------
    grid : 2-D array or DataFrame, or a list of them
        Counts, with NaN for cells that are unknown or outside the field.
    covariates : dict, optional
        From each name to a grid of values, as in `SINAR.fit`.
    keep_missing : bool, default=False
        Whether cells without a count get a row, for instance to predict them.

    Returns
    -------
    DataFrame
        The columns `row` and `col`, which count from 0, then `count` and the covariates. A list
        of grids also gives `lattice`, the position in that list.

    Examples
    --------
    >>> to_cells([[3, 0], [None, 5]])
       row  col  count
    0    0    0      3
    1    0    1      0
    2    1    1      5
    """
    keep_missing = check_flag("keep_missing", keep_missing)
    grids, names, several = read_lattices(grid, covariates)
    if taken := [name for name in names if name in CELL_COLUMNS]:
        raise ValueError(f"The table has its own column {name_some(taken)}. Rename that covariate.")
    tables = []
    for k, (counts, values, _) in enumerate(grids):
        kept = keep_missing | ~np.isnan(counts)
        columns = dict(zip(CELL_COLUMNS, (k, *np.nonzero(kept), counts[kept]), strict=True))
        tables.append(pd.DataFrame(columns | dict(zip(names, values[kept].T, strict=True))))
    table = pd.concat(tables, ignore_index=True)
    if table["count"].notna().all():
        table["count"] = table["count"].astype(np.int64)
    return table if several else table.drop(columns="lattice")


def as_cell_table(X: object) -> pd.DataFrame:
    """Return X as a frame that has the columns `row` and `col`."""
    frame = as_frame(X)
    if frame is None or not {"row", "col"} <= set(frame.columns):
        given = type(X).__name__ if frame is None else f"the columns {name_some(frame.columns)}"
        raise ValueError(
            f"X must be a data frame with the columns 'row', 'col' and 'count'; got {given}. "
            "Make one from a grid with to_cells(grid)."
        )
    if frame.columns.has_duplicates:
        repeated = name_some(frame.columns[frame.columns.duplicated()].unique())
        raise ValueError(f"X has the column {repeated} more than once. Rename or drop the repeats.")
    if not len(frame):
        raise ValueError("X has no rows. Give at least one cell.")
    return frame


class Places(Record, tag="Places"):
    """Where the cells of a table lie: `positions` holds a row and a column for each."""

    labels: list[Hashable]  # of the lattices
    lattices: Ints
    positions: Ints

    @classmethod
    def of(cls, table: pd.DataFrame) -> "Places":
        positions = read_numbers(table[["row", "col"]], "X")
        sound = (positions == np.floor(positions)) & (np.abs(positions) <= _FARTHEST)
        if not sound.all():
            row, axis = np.argwhere(~sound)[0]
            raise ValueError(
                f"X has {positions[row, axis]:.10g} at row {show_label(table.index[row])}, column "
                f"{CELL_COLUMNS[1 + axis]!r}. A position must be a whole number of cells, at most "
                f"{_FARTHEST:,}: subtract the field's corner and divide by the width of a cell."
            )
        lattices, labels = pd.factorize(table.get("lattice", np.zeros(len(table), dtype=int)))
        if (lattices < 0).any():
            row = show_label(table.index[lattices.argmin()])
            raise ValueError(f"X has no lattice at row {row}. Fill it in or drop the row.")
        places = cls(labels.tolist(), lattices, positions.astype(np.int64))
        if (repeated := pd.Index(places._keys(lattices)).duplicated()).any():
            row, col = places.positions[repeated.argmax()]
            raise ValueError(
                f"X has the cell at row {row}, col {col} more than once. Add up the repeats, or "
                "tell different fields apart in a column 'lattice'."
            )
        return places

    def find_parents(self, children: "Places", offsets: Ints) -> Ints:
        """Return which of these cells is each parent (children, offsets), or -1 if none is."""
        lattices = find_sites(children.labels, as_labels(self.labels))[children.lattices]
        wanted = children._keys(lattices)[:, None] - offsets @ [_SPAN, 1]
        parents = pd.Index(self._keys(self.lattices)).get_indexer(wanted.ravel())
        return parents.reshape(wanted.shape)

    def _keys(self, lattices: Ints) -> Ints:
        """Number the cells, so that a step to a parent is a subtraction."""
        return lattices.astype(np.int64) * _SPAN**2 + self.positions @ [_SPAN, 1]
