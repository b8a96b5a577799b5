"""The exposure and the number of trials: a column of X, or a value for each site."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import pandas as pd

from skcount.core.arrays import Floats, window
from skcount.core.panel import Panel
from skcount.inputs.labels import read_by_site
from skcount.inputs.messages import name_some
from skcount.inputs.tables.panels import Layout
from skcount.inputs.tables.sizes import check_sizes

EXPOSURE, TRIALS = "(exposure)", "(n_trials)"  # their names in a panel, where given by site

# Values by site can be checked only against the sites, so they stay as given until then.
Size: TypeAlias = str | float | Floats | Mapping[Hashable, float] | pd.Series


@dataclass(frozen=True)
class SizeSpec:
    """Where the exposure and the number of trials come from. Text names a column of X."""

    exposure: Size | None = None
    n_trials: Size | None = None

    @classmethod
    def of(cls, estimator: object) -> "SizeSpec":
        """Read whichever of the two parameters an estimator has."""
        return cls(getattr(estimator, "exposure", None), getattr(estimator, "n_trials", None))

    @property
    def columns(self) -> list[str]:
        """The columns of X that hold sizes."""
        return [size for size in (self.exposure, self.n_trials) if isinstance(size, str)]

    def constants(self, sites: pd.Index) -> dict[str, Floats]:
        """Return the sizes that are given by site, under their names in a panel."""
        constants = {}
        if self.exposure is not None and not isinstance(self.exposure, str):
            constants[EXPOSURE] = _read_constant("exposure", self.exposure, sites, whole=False)
        if self.n_trials is not None and not isinstance(self.n_trials, str):
            constants[TRIALS] = _read_constant("n_trials", self.n_trials, sites, whole=True)
        return constants

    def names(self, covariates: Collection[str]) -> tuple[str | None, str | None]:
        """Return the names under which a panel holds the exposure and the number of trials."""
        return (
            _name_in_panel("exposure", self.exposure, EXPOSURE, covariates),
            _name_in_panel("n_trials", self.n_trials, TRIALS, covariates),
        )

    def check(self, panel: Panel, layout: Layout) -> None:
        """Refuse a panel whose counts are impossible with these sizes."""
        names = self.names(panel.covariates)
        if names == (None, None):
            return
        # Sizes that are given for the future are checked too, before any forecast uses them.
        stop = max([panel.n_times, *(values.shape[1] for values in panel.covariates.values())])
        exposure, trials = (name if name is None else panel.known(name, 0, stop) for name in names)
        check_sizes(window(panel.counts, 0, stop), exposure, trials, layout.describe)


def _read_constant(parameter: str, size: Size, sites: pd.Index, whole: bool) -> Floats:
    values = read_by_site(size, sites, parameter)
    bad = ~(values >= 0) | ((values % 1 > 0) & whole)
    if bad.any():
        raise ValueError(
            f"{parameter} must be {'a whole number' if whole else 'a number'}, 0 or more, but is "
            f"{values[bad][0]:g} at site {name_some(sites[bad])}."
        )
    return values


def _name_in_panel(
    parameter: str, size: Size | None, constant: str, covariates: Collection[str]
) -> str | None:
    if not isinstance(size, str):
        return None if size is None else constant
    if size not in covariates:
        has = f"has {name_some(covariates)}" if covariates else "has no such columns"
        raise ValueError(f"{parameter}={size!r} must name a column of X, but X {has}.")
    return size
