"""Size limits, checked before any memory is taken."""

from collections.abc import Callable
from typing import Any

import numpy as np

from skcount.core.arrays import Floats, Ints
from skcount.inputs.messages import show_time

MAX_GAP = 5_000  # steps in one gap, if that is also five times the rest of the calendar
MAX_EMPTY_STEPS = 1_000_000
MAX_CELLS = 500_000_000
MAX_PAIRS = 25_000_000
MAX_DRAWS = 250_000_000  # paths times steps times sites
MAX_DRAWS_A_STEP = 25_000_000
MAX_LEVELS = 32  # 0/1 columns made from one column of labels
MAX_RESTARTS = 1_000
MAX_HORIZON = 100_000  # steps ahead, in a forecast or a backtest
MAX_COUNT = 1e12


def check_stretch(positions: Ints, time_at: Callable[[int], Any]) -> None:
    """Refuse rising positions that leave the calendar almost empty; `time_at(k)` names the k-th."""
    if len(positions) < 2:
        return
    gaps = np.diff(positions)
    k, span = int(gaps.argmax()), int(positions[-1] - positions[0]) + 1
    if gaps[k] > max(MAX_GAP, 5 * (span - gaps[k])) or span - len(positions) > MAX_EMPTY_STEPS:
        raise ValueError(
            f"The times stretch the calendar over {span:,} steps, with a gap of {gaps[k]:,} from "
            f"{show_time(time_at(k))} to {show_time(time_at(k + 1))}. Is a year mistyped? Correct "
            f"or drop that row. The limit is {MAX_GAP:,} steps in a gap that is over five times "
            f"the rest of the data, and {MAX_EMPTY_STEPS:,} empty steps in all."
        )


def unknown_panel(n_sites: int, n_times: int) -> Floats:
    """Return a panel of NaN, unless it is too large."""
    if int(n_sites) * int(n_times) > MAX_CELLS:
        raise ValueError(
            f"{n_sites:,} sites by {n_times:,} times is past the limit of {MAX_CELLS:,} cells. "
            "Check the site and time columns, or use fewer sites or a longer time step."
        )
    return np.full((n_sites, n_times), np.nan)


def check_pairs(n_pairs: float, what: str, remedy: str) -> None:
    """Refuse a neighbour structure with too many pairs of sites."""
    if n_pairs > MAX_PAIRS:
        raise ValueError(
            f"{what} would link up to {int(n_pairs):,} pairs of sites, past the limit of "
            f"{MAX_PAIRS:,}. {remedy}"
        )


def check_draws(n_paths: int, n_steps: int, n_sites: int) -> None:
    """Refuse a simulation that is too large."""
    a_step = int(n_paths) * int(n_sites)
    if a_step * int(n_steps) > MAX_DRAWS or a_step > MAX_DRAWS_A_STEP:
        raise ValueError(
            f"{n_paths:,} paths by {n_steps:,} steps by {n_sites:,} sites is past the limit of "
            f"{MAX_DRAWS:,} draws, or {MAX_DRAWS_A_STEP:,} in a step. Lower n_paths, or shorten "
            "the horizon."
        )
