"""How sites and times are written in errors and warnings."""

import datetime
import sys
import warnings
from collections.abc import Iterable

import numpy as np
import pandas as pd


def plain(value: object) -> object:
    """Return a NumPy scalar as the Python value that a user would type."""
    if isinstance(value, np.datetime64):
        return pd.Timestamp(value)
    if isinstance(value, tuple):
        return tuple(plain(part) for part in value)
    return value.item() if isinstance(value, np.generic) else value


def show_time(time: object) -> str:
    """Write a time, leaving out the clock at midnight."""
    time = plain(time)
    if (
        isinstance(time, datetime.datetime)
        and time is not pd.NaT
        and time.time() == datetime.time()
    ):
        return str(time.date())
    return str(time)


def show_label(label: object) -> str:
    """Write a label so that text and numbers can be told apart."""
    label = plain(label)
    return show_time(label) if isinstance(label, datetime.date | pd.Period) else repr(label)


def name_some(items: Iterable[object], limit: int = 5) -> str:
    """List the first few items and count the rest, as in "'a', 'b' and 3 more"."""
    items = list(items)
    names = [show_label(item) for item in items[:limit]]
    if len(items) > limit:
        names.append(f"{len(items) - limit:,} more")
    return " and ".join([", ".join(names[:-1]), names[-1]] if len(names) > 1 else names)


def warn(text: str, category: type[Warning] = UserWarning) -> None:
    """Give a warning that points at the first caller outside skcount."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("skcount."):
        frame, level = frame.f_back, level + 1
    warnings.warn(text, category, stacklevel=level)
