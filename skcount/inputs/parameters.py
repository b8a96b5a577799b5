"""Checks of an estimator's parameters."""

from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

Option = TypeVar("Option")


def check_choice(name: str, value: object, options: Iterable[Option]) -> Option:
    """Return the value if it is one of the options."""
    options = list(options)
    plain = value.item() if isinstance(value, np.generic) else value
    for option in options:
        # The types are compared too, because 1 == True and an array has no single truth value.
        if type(plain) is type(option) and plain == option:
            return option
    raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}; got {value!r}.")


def check_flag(name: str, value: object) -> bool:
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


def check_probabilities(name: str, values: ArrayLike) -> list[float]:
    """Return one or more numbers strictly between 0 and 1, as a list."""
    probabilities = [check_number(name, value, 0, 1) for value in np.atleast_1d(values).tolist()]
    if not probabilities or 0 in probabilities or 1 in probabilities:
        raise ValueError(f"{name} must lie strictly between 0 and 1; got {values!r}.")
    return probabilities


def check_n_jobs(n_jobs: int | None) -> int | None:
    """Return a number of workers as joblib counts them."""
    if n_jobs is not None and check_number("n_jobs", n_jobs, whole=True) == 0:
        raise ValueError("n_jobs must not be 0: use None for one worker, or -1 for all cores.")
    return n_jobs


def read_seed(random_state: object) -> int:
    """Return a seed: the integer given, or a draw from the generator given or from a fresh one."""
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**31))
    return check_number("random_state", random_state, low=0, whole=True)
