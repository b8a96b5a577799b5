"""A warning for a panel that has lost the names of its columns."""

from itertools import combinations

import numpy as np
import pandas as pd

from skcount.inputs.messages import warn

_FEWEST_TIMES = 8
_FIRST_ROWS = 200  # enough to rule out nearly every column that is no label


def warn_if_keys_are_features(frame: pd.DataFrame) -> None:
    """Warn if two unnamed columns number the rows as a time and a site would.

    Each pair of their values has at most one row, and most pairs have one.
    """
    labels = {}
    for place, (_, column) in enumerate(frame.items()):
        if column.dtype.kind in "iuf" and (column.iloc[:_FIRST_ROWS] % 1 == 0).all():
            codes, distinct = column.factorize()
            if codes.min() >= 0 and 2 <= len(distinct) <= len(frame) / 2:
                labels[place] = codes, len(distinct)
    for (first, (a, n_a)), (second, (b, n_b)) in combinations(labels.items(), 2):
        is_grid = len(frame) <= n_a * n_b <= 2 * len(frame) and max(n_a, n_b) >= _FEWEST_TIMES
        if is_grid and np.bincount(a * n_b + b).max() == 1:
            warn(
                f"Columns {first} and {second} of X look like times and sites, but X has no "
                "column names, so they are fitted as slopes. After a ColumnTransformer, call "
                "set_output(transform='pandas') on the pipeline. Or give their places as time= "
                "and site=; if they are features, set time=None."
            )
            return
