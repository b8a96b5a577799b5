"""A warning for lags that were made without knowing when a site was closed."""

import pandas as pd

from skcount.core.arrays import Floats
from skcount.core.design import names
from skcount.inputs.messages import warn
from skcount.regression._columns import TableColumns


def warn_if_lags_ignore_closures(
    table: TableColumns, frame: pd.DataFrame, exposure: Floats | None, trials: Floats | None
) -> None:
    """Warn of a zero in a column of sizes that `PanelLags` took for an ordinary covariate."""
    if not any(names.role_of(name) in names.COUNT_ROLES for name in table.names):
        return
    for key, parameter, place, sizes in (
        ("exposure", "exposure", table.exposure, exposure),
        ("n_trials", "trials_column", table.trials, trials),
    ):
        if place is None or sizes is None:
            continue
        column = names.bare(str(frame.columns[place]))
        if not column.startswith(f"{key}(") and (closed := sizes == 0).any():
            warn(
                f"The column {column!r} is zero at {table.where(frame)(closed.argmax())}, but the "
                "lags take such a count for a real zero, so the forecasts after it are too low. "
                f"Use PanelLags({parameter}={column!r})."
            )
