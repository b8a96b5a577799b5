"""What is said of forecasts whose moments cannot be trusted."""

import pandas as pd

from skcount.core.arrays import Floats, Ints, Mask
from skcount.inputs.messages import name_some, warn

_DOUBTFUL = 0.1


def warn_held(held: Mask, sites: pd.Index) -> None:
    """Warn of the sites at which `max_feedback="auto"` acted."""
    if held.any():
        warn(
            f"The forecast explodes at site {name_some(sites[held])}, so max_feedback='auto' has "
            "held what its counts feed back. Its later steps show that bound more than the model. "
            "Use a shorter horizon, pooled sites or EndemicEpidemicForecaster; or "
            "max_feedback=None for the model as it stands."
        )


def warn_infinite(
    moment: str, infinite: Mask, sites: pd.Index | None, result: str = "figure"
) -> None:
    """Warn of the sites whose "mean" or "variance" is infinite, and so whose result is unsound."""
    if infinite.any():
        where = "" if sites is None else f" at site {name_some(sites[infinite])}"
        warn(
            f"The forecast's {moment} explodes{where}: it is infinite, and the finite {result} "
            "returned means little. Use quantiles, or lag_transform='log1p' in place of raw lags."
        )


def warn_uncertain_variance(margins: Floats, sites: pd.Index, steps: Ints, n_paths: int) -> None:
    """Say how far simulated variances (sites, steps) may be out, if that is more than a tenth."""
    if (doubtful := margins > _DOUBTFUL).any():
        warn(
            f"The variance at site {name_some(sites[doubtful.any(axis=1)])} is simulated, and from "
            f"step {steps[doubtful.any(axis=0)][0]} on uncertain by up to {margins.max():.0%} (two "
            f"standard errors, with {n_paths:,} paths). Raise n_paths, or use predict_interval, "
            "which is steadier."
        )
