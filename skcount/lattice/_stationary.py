"""Checks of what users ask of a stationary lattice."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from skcount.core.arrays import Floats, Ints
from skcount.core.families.base import LARGEST_MEAN
from skcount.core.thinning.model import LEAST_INNOVATION, ThinningModel
from skcount.core.thinning.stationary import LONGEST_MEMORY, burn_in, stationary_model
from skcount.inputs.messages import warn
from skcount.inputs.parameters import check_number
from skcount.inputs.space.grids import describe_cells, read_layers, stack_layers
from skcount.specs.lists import as_list

MAX_SAMPLED_CELLS = 100_000_000
MAX_LAG = 100


def given_model(alpha: object, level: object, dispersion: object, offsets: Ints) -> ThinningModel:
    """Return the stationary model with a user's parameters."""
    listed = np.atleast_1d(np.asarray(alpha)).tolist()
    values = np.array([check_number("Each alpha", value, 0, 1) for value in listed])
    if len(values) != len(offsets):
        raise ValueError(
            f"alpha has {len(values)} value(s) for the {len(offsets)} offsets {offsets.tolist()}. "
            "Give one for each."
        )
    if values.sum() > 1 - 1e-5:
        raise ValueError(
            f"The alphas sum to {values.sum():g}. A stationary lattice needs a sum below 1."
        )
    level = max(check_number("lambda_", level, 0, LARGEST_MEAN), LEAST_INNOVATION)
    return stationary_model(values, level, check_number("dispersion", dispersion, 0, 1e4), offsets)


def read_request(
    model: ThinningModel, offsets: Ints, shape: object, n: int, covariates: object, names: list[str]
) -> Floats:
    """Check a request for `n` lattices, and return their covariates (rows, columns, names)."""
    if len(sizes := as_list(shape)) != 2:
        raise ValueError(f"shape must be a pair (rows, columns); got {shape!r}.")
    rows, columns = (check_number("Each part of shape", size, 1, whole=True) for size in sizes)
    if not model.is_stationary:
        raise ValueError(
            "The alphas sum to their bound of 1, so there is no stationary lattice to draw. "
            "Add a covariate for the trend, or use SINAR.from_parameters."
        )
    # A lattice starts from an arbitrary edge, so extra rows and columns are drawn and dropped.
    needed = burn_in(model, offsets)
    more_rows, more_columns = np.minimum(needed, LONGEST_MEMORY).tolist()
    if max(n * rows * columns, (rows + more_rows) * (columns + more_columns)) > MAX_SAMPLED_CELLS:
        raise ValueError(
            f"{n:,} lattice(s) of {rows:,} x {columns:,}, with their burn-in, are past the limit "
            f"of {MAX_SAMPLED_CELLS:,} cells. Draw fewer or smaller lattices."
        )
    values = stack_layers(read_layers(covariates, names), (rows, columns))
    if (gaps := np.argwhere(np.isnan(values))).size:
        raise ValueError(
            f"The covariate {names[gaps[0, 2]]!r} has no value at "
            f"{describe_cells()(*gaps[0, :2])}. Fill it in: every cell is drawn."
        )
    if needed.max() > LONGEST_MEMORY:
        warn(
            f"The alphas sum to nearly 1, so a burn-in of {LONGEST_MEMORY:,} cells is too short: "
            "the lattice has the stationary mean, but only roughly the stationary variance.",
        )
    return values


def lag_table(max_lag: object, function: Callable[[Ints], Floats]) -> pd.DataFrame:
    """Tabulate a function of lags (n, 2), from -max_lag to max_lag along both axes."""
    longest = check_number("max_lag", max_lag, 0, MAX_LAG, whole=True)
    steps = np.arange(-longest, longest + 1)
    lags = np.stack(np.meshgrid(steps, steps, indexing="ij"), axis=-1).reshape(-1, 2)
    values = function(lags).reshape(len(steps), -1)
    return pd.DataFrame(values, pd.Index(steps, name="row_lag"), pd.Index(steps, name="col_lag"))
