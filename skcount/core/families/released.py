"""Keeps families working whose methods end in the single argument `aux`.

In that form, `aux` is the number of trials, or the log of a dispersion that the class attribute
`spread` names, or else unused.
"""

from collections.abc import Callable
from functools import wraps
from inspect import isfunction, signature

import numpy as np

from skcount.core.families.parameters import MOST_DISPERSION, FamilyParameter

_METHODS = ("derivatives", "log_pmf", "cdf", "moments", "sample")


def adapt_released_form(family: type) -> None:
    """Rewrite a class of that form in place, and leave any other alone."""
    members = vars(family)
    if isinstance(name := members.get("spread"), str):
        family.parameters = (FamilyParameter(name, upper=MOST_DISPERSION),)  # type: ignore[attr-defined]
    for name in _METHODS:
        if isfunction(method := members.get(name)) and "aux" in signature(method).parameters:
            setattr(family, name, _adapted(method))


def _adapted(method: Callable[..., object]) -> Callable[..., object]:
    n_arguments = len(signature(method).parameters)

    @wraps(method)
    def adapted(*arguments: object) -> object:
        unused = [np.zeros(1)] * (n_arguments - len(arguments))
        result = method(*arguments, *unused)
        match result:
            case (value, score, curvature, np.ndarray() as own_score, own_curvature, cross):
                lists = [own_score], [[own_curvature]], [cross]
                return type(result)(value, score, curvature, *lists)  # type: ignore[call-arg]
        return result

    return adapted
