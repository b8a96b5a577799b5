"""The parameters that a family estimates besides the predictor, such as a dispersion."""

from dataclasses import KW_ONLY, dataclass
from typing import Literal, TypeAlias

import numpy as np
from scipy.special import expit, logit

from skcount.core.arrays import Floats

Scale: TypeAlias = Literal["identity", "log", "logit"]

# Zero has no log, so the solver stops at this value, which users then see as zero.
NEAR_ZERO = 1e-12
LOG_ZERO = float(np.log(NEAR_ZERO))
MOST_DISPERSION = 1e4
LOG_MOST_DISPERSION = float(np.log(MOST_DISPERSION))

_RANGES = {"identity": (-np.inf, np.inf), "log": (0.0, np.inf), "logit": (0.0, 1.0)}
_SHARINGS = ("dispersion", "site", "common")


@dataclass(frozen=True)
class FamilyParameter:
    """A parameter of a family that is estimated together with the coefficients.

    Parameters
    ----------
    name : str
        Its name in `summary()` and in `from_coefficients`.
    scale : {"log", "logit", "identity"}, default "log"
        The scale on which it is estimated, and on which the family's methods receive it.
    lower, upper : float, optional
        Its bounds, as users see it. The default is the whole range of the scale.
    start : float, optional
        Where the solver starts, as users see it. A dispersion on the log scale may leave it out,
        and then starts from the residual variance of a least-squares fit.
    sharing : {"dispersion", "site", "common"}, default "dispersion"
        How it varies. A "dispersion" obeys the estimator's `dispersion` argument, so it may differ
        by site and follow the mean. A "site" parameter is pooled as the intercept is. A "common"
        one is the same at all sites.
    columns : tuple of str, default ()
        Columns of the design that move it linearly on its scale. Each gets a coefficient named
        `"<name>:<column>"`.
    max_slopes : tuple of float, optional
        The largest size of each of those coefficients. By default they are unbounded.
    """

    name: str
    _: KW_ONLY
    scale: Scale = "log"
    lower: float = -np.inf
    upper: float = np.inf
    start: float | None = None
    sharing: Literal["dispersion", "site", "common"] = "dispersion"
    columns: tuple[str, ...] = ()
    max_slopes: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        if problem := self._problem():
            raise ValueError(f"The family's parameter {self.name!r} {problem}.")

    def _problem(self) -> str | None:
        if self.scale not in _RANGES:
            return f"has the scale {self.scale!r}; choose among {list(_RANGES)}"
        if self.sharing not in _SHARINGS:
            return f"has the sharing {self.sharing!r}; choose among {list(_SHARINGS)}"
        if isinstance(self.columns, str):
            return f"needs a tuple of columns, such as ({self.columns!r},)"
        if (
            len(self.max_slopes) not in (0, len(self.columns))
            or min(self.max_slopes, default=1) <= 0
        ):
            return "needs in max_slopes one positive number for each column"
        lower, upper = self.bounds
        if not lower < upper:
            return f"has no room between its bounds, {lower:g} and {upper:g}"
        if self.start is None:
            return None if (self.sharing, self.scale) == ("dispersion", "log") else "needs a start"
        if not lower < self.start < upper:
            return f"must start strictly between {lower:g} and {upper:g}; got {self.start:g}"
        return None

    @property
    def bounds(self) -> tuple[float, float]:
        """The bounds as users see them, within the range of the scale."""
        lowest, highest = _RANGES[self.scale]
        return max(self.lower, lowest), min(self.upper, highest)


def to_scale(values: Floats, scale: Scale) -> Floats:
    """Map values as users see them to the scale on which they are estimated."""
    if scale == "log":
        return np.log(values)
    return logit(values) if scale == "logit" else values


def from_scale(values: Floats, scale: Scale) -> Floats:
    """Invert `to_scale`."""
    if scale == "log":
        return np.exp(values)
    return expit(values) if scale == "logit" else values


def scale_slope(values: Floats, scale: Scale) -> Floats:
    """Return the derivative of `from_scale`, given its results."""
    if scale == "log":
        return values
    return values * (1 - values) if scale == "logit" else np.ones_like(values)


def scaled_bounds(parameter: FamilyParameter) -> tuple[float, float]:
    """Return a parameter's bounds on its scale, just inside a zero or a certainty."""
    lower, upper = parameter.bounds
    if parameter.scale != "identity":
        lower = max(lower, NEAR_ZERO)
    if parameter.scale == "logit":
        upper = min(upper, 1 - NEAR_ZERO)
    lower, upper = to_scale(np.array([lower, upper]), parameter.scale).tolist()
    return lower, upper
