"""Time zones: naming them for a saved model, and telling them from offsets to UTC."""

import zoneinfo

import numpy as np
import pandas as pd

# Many zones share one history of offsets. These are tried first, as the names that people know.
_FAMILIAR_ZONES = (
    "Europe/Berlin",
    "Europe/London",
    "Europe/Helsinki",
    "America/New_York",
    "America/Chicago",
    "America/Denver",
    "America/Los_Angeles",
    "America/Halifax",
    "Australia/Sydney",
    "Pacific/Auckland",
)


def zone_name(time: pd.Timestamp) -> str | None:
    """Return a name from which pandas can rebuild the time zone."""
    if time.tz is None:
        return None
    if name := getattr(time.tz, "key", None) or getattr(time.tz, "zone", None):
        return name
    if path := getattr(time.tz, "_filename", None):
        return path.rpartition("zoneinfo/")[2]
    shift = time.strftime("%z")
    return "UTC" if shift == "+0000" else f"{shift[:3]}:{shift[3:5]}"


def has_clock_changes(zone: str | None) -> bool:
    """Tell whether a zone is a place, as opposed to a fixed offset."""
    return zone is not None and zone != "UTC" and zone[0] not in "+-"


def localize(dates: pd.DatetimeIndex, zone: str) -> pd.DatetimeIndex:
    """Put local times in a zone. An hour that occurs twice is taken as the first."""
    summer = np.ones(len(dates), dtype=bool)
    return dates.tz_localize(zone, ambiguous=summer, nonexistent="shift_forward")


def convert(times: pd.DatetimeIndex, zone: str, time_of_day: int | None) -> pd.DatetimeIndex:
    """Return zoned times in another zone, keeping those that are at a local time of day at it.

    A winter's dates may all be written with +01:00. Midnight at +02:00 then still means midnight.
    """
    converted = times.tz_convert(zone)
    if time_of_day is None:
        return converted
    local = times.tz_localize(None)
    is_near = abs(local - converted.tz_localize(None)) <= pd.Timedelta(hours=1)
    keeps_clock = is_near & (local - local.normalize() == pd.Timedelta(microseconds=time_of_day))
    return converted.where(~keeps_clock, localize(local, zone))


def zone_of_both(known: pd.DatetimeIndex, new: pd.DatetimeIndex) -> str | None:
    """Return the zone of some times with one fixed offset, if new ones show its clock change."""
    utc = known.tz_convert("UTC").append(new.tz_convert("UTC"))
    local = known.tz_localize(None).append(new.tz_localize(None))
    zone = zone_name(in_matching_zone(utc, local)[0])
    return zone if has_clock_changes(zone) else None


def in_matching_zone(utc: pd.DatetimeIndex, local: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Return moments in a zone whose clocks showed these local times.

    Text keeps the offset but loses the zone. Without the zone, local midnights would be an uneven
    number of hours apart, and a daily peak would move by an hour at each clock change. If no zone
    fits, times that share one time of day stay local, and others become UTC.
    """
    offsets = local - utc.tz_localize(None)
    examples = np.unique(offsets, return_index=True)[1]

    def matches(zone: str, rows: np.ndarray | slice) -> bool:
        return bool((utc[rows].tz_convert(zone).tz_localize(None) == local[rows]).all())

    if len(examples) == 2:  # winter and summer; with more, the times come from several places
        for zone in [*_FAMILIAR_ZONES, *sorted(zoneinfo.available_timezones())]:
            if "/" in zone and matches(zone, examples) and matches(zone, slice(None)):
                return utc.tz_convert(zone)
    is_daily = len(examples) > 1 and (local - local.normalize()).nunique() == 1
    return local if is_daily else utc
