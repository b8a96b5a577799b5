"""The target and the sample weights of a regressor."""

import numpy as np
from sklearn.utils.validation import column_or_1d

from skcount.core.arrays import Floats
from skcount.inputs.tables.values import Where, as_frame, read_counts, read_numbers


def read_target(y: object, n_rows: int, where: Where | None = None) -> Floats:
    """Return one count for each row, with NaN for unknown."""
    if y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None.")
    shape = y.shape if hasattr(y, "shape") else np.asarray(y).shape
    if len(shape) != 1:
        frame = as_frame(y)
        y = column_or_1d(np.asarray(y if frame is None else frame), warn=True)
    if shape[0] != n_rows:
        raise ValueError(
            f"X and y have inconsistent numbers of samples: {n_rows} and {shape[0]}. "
            "Give one count for each row."
        )
    counts = read_counts(y, "y", where)
    if np.isnan(counts).all():
        raise ValueError("y holds only NaN. At least one count must be known.")
    return counts


def read_weights(sample_weight: object, n_rows: int) -> Floats | None:
    """Return one weight for each row, if any are given."""
    if sample_weight is None:
        return None
    given = np.asarray(sample_weight)
    weight = read_numbers(given if given.ndim else np.full(n_rows, given), "sample_weight")
    if weight.shape != (n_rows,):
        raise ValueError(f"sample_weight has shape {weight.shape}, but there are {n_rows} rows.")
    if not (weight >= 0).all():
        row = int((weight >= 0).argmin())
        raise ValueError(f"sample_weight is {weight[row]:g} at row {row}. It must be 0 or more.")
    if not weight.any():
        raise ValueError("Every sample weight is zero. At least one must be positive.")
    return weight
