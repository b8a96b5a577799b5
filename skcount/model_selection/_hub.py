"""Forecasts in the table that forecast hubs take."""

from typing import Any

import numpy as np
import pandas as pd

from skcount.core.arrays import Floats
from skcount.inputs.messages import name_some, warn
from skcount.inputs.time.calendar import Calendar
from skcount.metrics._quantiles import QuantileTable, read_levels


def to_hub(
    forecaster: Any,
    fh: Any = None,
    X: Any = None,
    *,
    target: str = "count",
    levels: Any = "hub",
    reference_date: Any = None,
) -> pd.DataFrame:
    """Return a forecast's quantiles as the model output of a hubverse forecast hub.

    Parameters
    ----------
    forecaster : forecaster
        A fitted one, from any library, that has quantiles.
    fh, X : optional
        The horizon and the covariates, as in `predict`.
    target : str, default "count"
        The hub's name for what is forecast, such as "wk inc flu hosp".
    levels : list of float, "deciles" or "hub", default "hub"
        The levels of the quantiles; "hub" is the usual 23, from 0.01 to 0.99.
    reference_date : time, optional
        The time of horizon 0, by default the last time seen. For a hub that calls the first week
        ahead horizon 0, as FluSight does, give that week's date.

    Returns
    -------
    DataFrame
        A row for each location, horizon and level. The columns are `reference_date`, `target`,
        `horizon`, `target_end_date`, `location`, `output_type`, `output_type_id` (the level) and
        `value`. Save it with `to_csv(path, index=False)`.

    Examples
    --------
    >>> from skcount import PoissonCARForecaster, to_hub
    >>> from skcount.datasets import load_rain
    >>> model = PoissonCARForecaster().fit(load_rain().counts)
    >>> table = to_hub(model, [1, 2], target="wet days", levels=[0.25, 0.5, 0.75])
    >>> print(table[:2].to_csv(index=False, lineterminator="\\n"))
    reference_date,target,horizon,target_end_date,location,output_type,output_type_id,value
    2013-12-24,wet days,1,2013-12-31,EWR,quantile,0.25,1
    2013-12-24,wet days,1,2013-12-31,EWR,quantile,0.5,2
    """
    if not (hasattr(forecaster, "get_tag") and hasattr(forecaster, "predict_quantiles")):
        raise TypeError(f"to_hub needs a fitted forecaster, not a {type(forecaster).__name__}.")
    if not isinstance(target, str):
        raise TypeError(f"target must be the hub's name for what is forecast, not {target!r}.")
    levels = read_levels(levels)
    table = QuantileTable.read(forecaster.predict_quantiles(fh, X, levels.tolist()), levels)
    times = table.index.get_level_values(-1).repeat(len(table.columns))
    calendar = _calendar(forecaster, times)
    reference = _reference(calendar, forecaster.cutoff, reference_date)
    horizons, locations = calendar.locate(times) - reference, _locations(table)
    values = _valid_values(table.values, locations)
    entries = np.lexsort((horizons, locations.factorize(sort=True)[0])).repeat(len(levels))
    return pd.DataFrame(
        {
            "reference_date": _as_dates(calendar.times([reference]))[0],
            "target": target,
            "horizon": horizons[entries],
            "target_end_date": _as_dates(times)[entries],
            "location": locations[entries],
            "output_type": "quantile",
            "output_type_id": np.tile(levels, len(values)),
            "value": values[entries[:: len(levels)]].ravel(),
        }
    )


def _calendar(forecaster: Any, times: pd.Index) -> Calendar:
    if hasattr(forecaster, "_layout"):
        return forecaster._layout.calendar
    cutoff = forecaster.cutoff
    step = 1 if cutoff.dtype.kind in "iu" else cutoff.freq
    return Calendar.infer(cutoff.union(times.unique()), step)


def _reference(calendar: Calendar, cutoff: pd.Index, reference_date: Any) -> int:
    try:
        return int(calendar.locate(cutoff if reference_date is None else [reference_date])[0])
    except ValueError as error:
        raise ValueError(
            f"reference_date must be a whole number of steps from the data. {error}"
        ) from error


def _locations(table: QuantileTable) -> pd.Index:
    """Name the site of each entry."""
    rows, columns = np.divmod(np.arange(len(table.values)), len(table.columns))
    parts = [table.index.get_level_values(k)[rows] for k in range(table.index.nlevels - 1)]
    if len(table.columns) > 1 or not parts:
        parts += [table.columns.get_level_values(k)[columns] for k in range(table.columns.nlevels)]
    return pd.Index([site_name(site) for site in zip(*parts, strict=True)])


def site_name(site: Any) -> str:
    """Write a site as text, with a slash between the parts of one such as (store, item)."""
    return "/".join(map(site_name, site)) if isinstance(site, tuple) else str(site)


def _valid_values(quantiles: Floats, locations: pd.Index) -> Floats:
    """Return quantiles that a hub accepts: rising, not negative, and integers if they are whole."""
    if (unknown := ~np.isfinite(quantiles).all(axis=1)).any():
        sites = name_some(locations[unknown].unique())
        raise ValueError(f"The forecast of {sites} is NaN or infinite. Fit it on more rows.")
    valid = np.sort(np.maximum(quantiles, 0), axis=1)
    if (changed := (valid != quantiles).any(axis=1)).any():
        warn(
            f"Some quantiles of {name_some(locations[changed].unique())} were negative or out of "
            "order, which hubs refuse. They were raised to zero and sorted."
        )
    return valid if (valid % 1).any() else valid.astype(np.int64)


def _as_dates(times: pd.Index) -> pd.Index:
    """Write a period as its last day, and a date without its time zone."""
    if isinstance(times, pd.PeriodIndex):
        spans_days = times[0].end_time - times[0].start_time > pd.Timedelta(hours=23)
        return times.end_time.normalize() if spans_days else times.start_time
    return times.tz_localize(None) if isinstance(times, pd.DatetimeIndex) else times
