"""Attributes of the sites that do not change with time."""

from collections.abc import Mapping

import pandas as pd

from skcount.core.arrays import Floats
from skcount.inputs.labels import check_unique, pick_sites
from skcount.inputs.messages import show_label
from skcount.inputs.tables import categories
from skcount.inputs.tables.values import as_frame, column_names, read_numbers


def read_static(static: object, sites: pd.Index) -> dict[str, Floats]:
    """Return each attribute in site order. Labels become 0/1 arrays named like "region=West".

    Every site needs a row, and other rows are ignored. A blank number stays NaN.
    """
    if static is None:
        return {}
    frame = pick_sites(_by_site(static, sites), sites, "static")
    check_unique(pd.Index(column_names(frame)), "The header of static")
    frame, levels = categories.encode(frame, categories.label_columns(frame))
    names = column_names(frame)
    table = read_numbers(
        frame, "static", lambda row, k: f"site {show_label(sites[row])}, column {names[k]!r}"
    )
    attributes: dict[str, Floats] = {}
    for name, values in zip(names, table.T, strict=True):
        if name in levels:
            kept = categories.choose_levels(name, values, levels[name], "static")
            attributes |= categories.indicators(name, values, levels[name], kept)
        else:
            attributes[name] = values
    return attributes


def _by_site(static: object, sites: pd.Index) -> pd.DataFrame:
    """Return a frame indexed by site, though the sites may have come as a column."""
    if isinstance(static, pd.Series):
        return static.to_frame("static" if static.name is None else static.name)
    frame = pd.DataFrame(dict(static)) if isinstance(static, Mapping) else as_frame(static)
    if frame is None:
        raise TypeError(
            f"static has type {type(static).__name__}. Give a DataFrame with a row for each site, "
            "indexed by site, and a column for each attribute."
        )
    for keys in (list(sites.names), ["site"], ["unique_id"]):
        if all(key is not None and key in frame.columns for key in keys):
            return frame.set_index(keys)
    return frame
