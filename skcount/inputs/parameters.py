"""Checks of an estimator's parameters."""

from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np


def check_choice(name: str, value: Any, options: Iterable[Any]) -> Any:
    """Return the value if it is one of the options."""
    options = list(options)
    plain = value.item() if isinstance(value, np.generic) else value
    if not any(type(plain) is type(option) and plain == option for option in options):
        listed = ", ".join(map(repr, options))
        raise ValueError(f"{name} must be one of {listed}; got {value!r}.")
    return plain


def check_flag(name: str, value: Any) -> bool:
    """Return the value if it is True or False."""
    return check_choice(name, value, [True, False])


def check_number(
    name: str, value: Any, low: float = -np.inf, high: float = np.inf, whole: bool = False
) -> Any:
    """Return the value if it is a finite number from `low` to `high`."""
    is_number = isinstance(value, Integral if whole else Real) and not isinstance(value, bool)
    if not (is_number and low <= value <= high and abs(value) < np.inf):
        kind = "a whole number" if whole else "a finite number"
        ends = [f"at least {low:g}"] * (low > -np.inf) + [f"at most {high:g}"] * (high < np.inf)
        wanted = f"{kind}, {' and '.join(ends)}" if ends else kind
        raise ValueError(f"{name} must be {wanted}; got {value!r}.")
    return int(value) if whole else float(value)


def check_probabilities(name: str, values: Any) -> list[float]:
    """Return one or more numbers strictly between 0 and 1, as a list."""
    found = [check_number(name, value, 0, 1) for value in np.atleast_1d(values).tolist()]
    if not found or 0 in found or 1 in found:
        raise ValueError(f"{name} must lie strictly between 0 and 1; got {values!r}.")
    return found


def check_n_jobs(n_jobs: Any) -> int | None:
    """Return a number of workers as joblib counts them."""
    if n_jobs is not None and check_number("n_jobs", n_jobs, whole=True) == 0:
        raise ValueError("n_jobs must not be 0: use None for one worker, or -1 for all cores.")
    return n_jobs


def read_seed(random_state: Any) -> int:
    """Return a seed: the integer given, or a draw from the generator given or from a fresh one."""
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**31))
    return check_number("random_state", random_state, low=0, whole=True)
