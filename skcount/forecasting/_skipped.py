"""Covariates for the steps that a horizon skips."""

import numpy as np

from skcount.core.arrays import Ints, carry_forward
from skcount.core.panel import Panel
from skcount.inputs.messages import name_some, warn


def fill_skipped_steps(panel: Panel, positions: Ints) -> Panel:
    """Carry forward each covariate that is given at exactly the future times of a gapped horizon.

    That is all that sktime's `evaluate` sends, yet a path must pass through the steps between.
    Any other hole is left to be reported.
    """
    asked, filled = positions[positions >= panel.n_times], {}
    if not asked.size or asked[-1] + 1 - panel.n_times == len(asked):
        return panel
    for name, values in panel.covariates.items():
        given = panel.n_times + np.flatnonzero(~np.isnan(values[:, panel.n_times :]).all(axis=0))
        if np.array_equal(given, asked):
            skipped = np.setdiff1d(np.arange(panel.n_times, asked[-1]), asked)
            filled[name] = values.copy()
            filled[name][:, skipped] = carry_forward(values)[:, skipped]
    if filled:
        warn(
            f"X has {name_some(filled)} only at the steps of the horizon, so each step between "
            "takes the value before it. Pass X for every step, or use backtest, which does."
        )
    return panel.with_covariates(panel.covariates | filled)
