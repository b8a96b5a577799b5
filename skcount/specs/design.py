"""Which terms a design has, as an estimator's parameters describe them."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from numbers import Integral, Real
from typing import TypeAlias

import numpy as np
import pandas as pd

from skcount.core.arrays import Floats
from skcount.inputs.parameters import check_choice, check_flag, check_number
from skcount.inputs.space.neighbors import Neighbors
from skcount.specs.lists import as_list, is_collection
from skcount.specs.sizes import SizeSpec

_MAX_LAG = 10_000
_MAX_DEGREE = 10
_MAX_FEEDBACK = 100

# Lags or polynomial degrees, in rising order: the same at every site, or by site.
Orders: TypeAlias = tuple[int, ...] | Mapping[Hashable, tuple[int, ...]]
TrendFunction: TypeAlias = Callable[[Floats], Floats]


@dataclass(frozen=True, kw_only=True)
class DesignSpec:
    """The terms of a design, before the sites and the covariates are known.

    The fields are the estimators' parameters, each in one form. `build_design` makes the design.
    """

    lags: Orders = (1,)
    neighbors: tuple[Neighbors | str, ...] = ()
    neighbor_lags: Orders = (1,)
    aggregate: str | None = "mean"
    lag_transform: str = "log1p"
    memory: tuple[float, ...] = ()  # half-lives
    growth: bool = False
    feedback: int = 0  # how many past means
    zero_run: bool = False
    initial: str = "drop"
    trend: Orders = ()  # the powers of t
    trend_functions: tuple[TrendFunction, ...] = ()
    season: Mapping[float, int] = field(default_factory=dict)  # the harmonics of each period
    exog_lags: Orders = (0,)
    horizon: int = 1  # how many steps older than its row the newest count in a feature is
    sizes: SizeSpec = field(default_factory=SizeSpec)

    @classmethod
    def of(cls, estimator: object, lag_transform: str = "log1p") -> "DesignSpec":
        """Check an estimator's parameters. One that it lacks takes the usual default."""
        given: Callable[[str, object], object] = partial(getattr, estimator)
        trend = given("trend", None)
        functions = _trend_functions(trend)
        return cls(
            lags=_read_lags("lags", given("lags", 1), first=1, least=1),
            neighbors=read_structures(given("neighbors", None)),
            neighbor_lags=_read_lags("neighbor_lags", given("neighbor_lags", 1), first=1, least=0),
            aggregate=check_choice(
                "aggregate", given("aggregate", "mean"), ["mean", "sum", "scaled", None]
            ),
            lag_transform=check_choice(
                "lag_transform", given("lag_transform", lag_transform), ["log1p", "identity"]
            ),
            memory=_read_half_lives(given("memory", None)),
            growth=check_flag("growth", given("growth", False)),
            feedback=check_number("feedback", given("feedback", 0), 0, _MAX_FEEDBACK, whole=True),
            zero_run=any(
                check_flag(name, given(name, False)) for name in ("zero_run", "zero_inflation")
            ),
            initial=check_choice("initial", given("initial", "drop"), ["drop", "zero"]),
            trend=_by_site(trend, _read_degrees) if functions is None else (),
            trend_functions=functions or (),
            season=read_season(given("season", None)),
            exog_lags=_read_lags("exog_lags", given("exog_lags", (0,)), first=0, least=0),
            horizon=check_number("horizon", given("horizon", 1), 1, _MAX_LAG, whole=True),
            sizes=SizeSpec.of(estimator),
        )

    def set_by_site(self) -> list[str]:
        """Return the names of the parameters that differ by site."""
        orders = {
            "lags": self.lags,
            "neighbor_lags": self.neighbor_lags,
            "trend": self.trend,
            "exog_lags": self.exog_lags,
        }
        return [name for name, value in orders.items() if isinstance(value, Mapping)]


def read_structures(neighbors: object) -> tuple[Neighbors | str, ...]:
    """Return each structure of a `neighbors` parameter. Named ones wait for the sites."""
    listed = neighbors if isinstance(neighbors, list | tuple) else [neighbors]
    return tuple(
        one if isinstance(one, str) else Neighbors(one) for one in listed if one is not None
    )


def read_season(season: object) -> dict[float, int]:
    """Return the number of harmonics of each period. A period alone has one."""
    if season is None:
        return {}
    if isinstance(season, Mapping):
        pairs = list(season.items())
    elif isinstance(season, Real) or (is_collection(season) and not isinstance(season, pd.Series)):
        pairs = [(period, 1) for period in as_list(season)]
    else:
        raise ValueError(
            f"season must be a period, a list of periods or {{period: harmonics}}; got {season!r}."
        )
    harmonics = {}
    for period, count in pairs:
        period = check_number("The period of season", period, low=2)
        # At whole times, a wave of under two steps cannot be told from a slower one.
        name = f"The number of harmonics of season {period:g}"
        harmonics[period] = check_number(name, count, 0, period // 2, whole=True)
    return harmonics


def _read_lags(name: str, value: object, first: int, least: int) -> Orders:
    """A number p stands for the lags from `first` to p, and a collection for itself."""

    def read(lags: object) -> tuple[int, ...]:
        if not is_collection(lags):
            return tuple(range(first, check_number(name, lags, 0, _MAX_LAG, whole=True) + 1))
        check = partial(check_number, f"Each of {name}", low=least, high=_MAX_LAG, whole=True)
        return tuple(sorted({check(lag) for lag in as_list(lags)}))

    return _by_site(value, read)


def _read_degrees(degree: object) -> tuple[int, ...]:
    if degree is not None and not isinstance(degree, Integral):
        raise ValueError(f"trend must be a degree or a list of functions of t; got {degree!r}.")
    return tuple(range(1, check_number("trend", degree or 0, 0, _MAX_DEGREE, whole=True) + 1))


def _trend_functions(trend: object) -> tuple[TrendFunction, ...] | None:
    """Return the functions that `trend` holds, or None if it is of another kind."""
    if callable(trend):
        return (trend,)
    return tuple(trend) if isinstance(trend, Sequence) and all(map(callable, trend)) else None


def _read_half_lives(memory: object) -> tuple[float, ...]:
    return tuple(
        np.inf if half_life == np.inf else check_number("memory", half_life, low=0.01)
        for half_life in ([] if memory is None else as_list(memory))
    )


def _by_site(value: object, read: Callable[[object], tuple[int, ...]]) -> Orders:
    if isinstance(value, Mapping | pd.Series):
        return {site: read(own) for site, own in dict(value).items()}
    return read(value)
