"""The names of terms. A regressor reads each column's role back from its name."""

import re

OWN, NEIGHBOR, SLOT, RING, RING_SIZE = "own", "neighbor", "slot", "ring", "ring size"
GROWTH, SEASON, TREND, COVARIATE, EXPOSURE = "growth", "season", "trend", "covariate", "exposure"
FEEDBACK, ZERO_RUN = "feedback", "zero run"
ZERO_RUN_STARTED, ZERO_RUN_LOG_LENGTH = "zero_run_started", "zero_run_log_length"
COUNT_ROLES = (OWN, NEIGHBOR, SLOT, RING, RING_SIZE)
LOG_PREFIX = "log1p_"

_PATTERNS = {
    OWN: r"(log1p_)?(lag\d+|memory_[\d.e+]+|memory_inf)",
    NEIGHBOR: r"(log1p_)?neighbors\d*_lag\d+",
    SLOT: r"(log1p_)?neighbors\d*_\d+_lag\d+",
    RING: r"neighbors\d*_ring\d+_lag\d+",
    RING_SIZE: r"neighbors\d*_ring\d+_size_lag\d+",
    GROWTH: r"growth|(site|panel)_activity_\d+",
    ZERO_RUN: f"{ZERO_RUN_STARTED}|{ZERO_RUN_LOG_LENGTH}",
    FEEDBACK: r"past_mean_lag\d+",
    SEASON: r"season_\d+_(sin|cos)_[\d.e+]+",
    TREND: r"trend_\d+",
    EXPOSURE: r"exposure\(.*\)",
}


def bare(name: str) -> str:
    """Return a column's name without the prefix that a ColumnTransformer gives it."""
    return name.rpartition("__")[2]


def role_of(name: str) -> str:
    """Return the role of a column."""
    matches = (role for role, pattern in _PATTERNS.items() if re.fullmatch(pattern, bare(name)))
    return next(matches, COVARIATE)


def is_logged(name: str) -> bool:
    """Return whether a column holds log(1 + count)."""
    return role_of(name) in COUNT_ROLES and bare(name).startswith(LOG_PREFIX)


def read_ring(name: str) -> tuple[str, str, int]:
    """Return a ring column's structure, the term that its rings add up to, and its path length."""
    structure, length, lag = re.findall(r"(.*)_ring(\d+)(?:_size)?(_lag\d+)", name)[0]
    return structure, structure + lag, int(length)
