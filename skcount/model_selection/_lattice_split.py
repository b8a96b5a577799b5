"""Cross-validation on a lattice, by holding out blocks of cells."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.model_selection import BaseCrossValidator

from skcount.core.arrays import Ints
from skcount.inputs.parameters import check_number
from skcount.lattice._cells import Places, as_cell_table
from skcount.lattice._offsets import read_offsets


@dataclass(repr=False, eq=False)
class LatticeSplit(BaseCrossValidator):
    """Hold out each of several compact blocks of a lattice in turn.

    The field is cut across its longer side, again and again, into blocks with about equal numbers
    of cells. With several lattices, a fold holds out one block of each. A cell (i, j) is kept out
    of training if it is held out, or if its parent (i - k, j - l) at one of the offsets is. So no
    held-out count is a feature of a training row, even if the features were made before the split.

    Parameters
    ----------
    n_splits : int, default=5
        The number of blocks.
    offsets : str, int or list, default="top-left"
        The parents to guard against, as in `SINAR`, though they need not be one-sided. With
        `LatticeLags` inside the pipeline, which sees only training cells, `()` is safe for any
        parents and favours no corner.

    Examples
    --------
    >>> from skcount import to_cells
    >>> cells = to_cells(np.ones((2, 6)))
    >>> for train, test in LatticeSplit(2).split(cells):
    ...     print(cells["col"][train].unique(), cells["col"][test].unique())
    [4 5] [0 1 2]
    [0 1 2] [3 4 5]
    """

    n_splits: int = 5
    offsets: Any = "top-left"

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return the number of folds."""
        return check_number("n_splits", self.n_splits, low=2, whole=True)

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple[Ints, Ints]]:
        """Yield the training and test rows of a table with the columns `row` and `col`."""
        n_splits, offsets = self.get_n_splits(), read_offsets(self.offsets, one_sided=False)
        places = Places.of(as_cell_table(X))
        sizes = np.bincount(places.lattices)
        if sizes.min() < n_splits:
            raise ValueError(
                f"A lattice of {sizes.min()} cell(s) is too small for {n_splits} blocks. "
                "Lower n_splits."
            )
        folds = np.empty(sizes.sum(), dtype=np.intp)
        for cells in np.split(np.argsort(places.lattices), np.cumsum(sizes)[:-1]):
            for fold, block in enumerate(_cut(places.positions, cells, n_splits)):
                folds[block] = fold
        parents = places.find_parents(places, offsets)
        parent_folds = np.where(parents >= 0, folds[parents], -1)
        for fold in range(n_splits):
            train = (folds != fold) & (parent_folds != fold).all(axis=1)
            if not train.any():
                raise ValueError(
                    f"Block {fold} and its children cover the whole lattice, which leaves nothing "
                    "to train on. Raise n_splits, or use shorter offsets."
                )
            yield np.flatnonzero(train), np.flatnonzero(folds == fold)


def _cut(positions: Ints, cells: Ints, n_blocks: int) -> list[Ints]:
    """Cut cells into blocks, along straight lines wherever that leaves a cell for every block."""
    if n_blocks == 1:
        return [cells]
    axis = int(np.ptp(positions[cells], axis=0).argmax())
    cells = cells[np.lexsort((positions[cells, 1 - axis], positions[cells, axis]))]
    first, second = n_blocks // 2, n_blocks - n_blocks // 2
    even = len(cells) * first // n_blocks
    lines = np.flatnonzero(np.diff(positions[cells, axis])) + 1
    lines = lines[(lines >= first) & (len(cells) - lines >= second)]
    at = lines[np.abs(lines - even).argmin()] if lines.size else even
    return _cut(positions, cells[:at], first) + _cut(positions, cells[at:], second)
