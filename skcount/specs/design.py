"""From an estimator's parameters to a design."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skcount.core.arrays import Floats, Mask, window
from skcount.core.design import Design, Term, names
from skcount.core.design import sources as src
from skcount.core.design.terms import find_cycle
from skcount.core.panel import Graph, Panel
from skcount.inputs.labels import as_labels, match_sites, read_by_site
from skcount.inputs.limits import check_pairs
from skcount.inputs.messages import name_some, show_label
from skcount.inputs.parameters import check_choice, check_flag, check_number
from skcount.inputs.space.neighbors import read_graphs
from skcount.inputs.tables.panels import Layout
from skcount.inputs.tables.sizes import check_sizes

EXPOSURE, TRIALS = "(exposure)", "(n_trials)"  # the names of those given by site
_MAX_LAG = 10_000
_MAX_TERMS = 2_000


def read_constants(params: Mapping[str, Any], sites: pd.Index) -> dict[str, Floats]:
    """Return the exposure and the number of trials, where they are given by site."""
    found = {}
    for name, key in (("exposure", EXPOSURE), ("n_trials", TRIALS)):
        if (value := params.get(name)) is not None and not isinstance(value, str):
            found[key] = read_by_site(value, sites, name)
            bad = ~(found[key] >= 0) | ((found[key] % 1 > 0) & (key == TRIALS))
            if bad.any():
                kind = "a whole number" if key == TRIALS else "a number"
                raise ValueError(
                    f"{name} must be {kind}, 0 or more, but is {found[key][bad][0]:g} at site "
                    f"{name_some(sites[bad])}."
                )
    return found


def read_design(params: Mapping[str, Any], sites: pd.Index, panel: Panel) -> Design:
    """Return the design that some parameters describe. Every other covariate becomes a term."""
    exposure, trials = size_names(params, panel)
    builder = _Builder(params, sites)
    builder.add_own()
    builder.add_neighbors()
    builder.add_calendar()
    builder.add_covariates([name for name in panel.covariates if name not in (exposure, trials)])
    zero_start = check_choice("initial", params["initial"], ["drop", "zero"]) == "zero"
    design = Design(tuple(builder.sources), tuple(builder.terms), zero_start, exposure, trials)
    if design.simultaneous and (cycle := find_cycle(design.parents(0, len(sites)))):
        raise ValueError(
            "Same-time neighbours (neighbor_lags with 0) must not form a cycle, but "
            f"{' -> '.join(show_label(sites[site]) for site in cycle)} is one. Use a directed, "
            "acyclic structure such as 'chain', or neighbor_lags=1."
        )
    return design


def size_names(params: Mapping[str, Any], panel: Panel) -> tuple[str | None, str | None]:
    """Return the names under which a panel holds the exposure and the number of trials."""
    exposure = _size_name(params, "exposure", EXPOSURE, panel)
    return exposure, _size_name(params, "n_trials", TRIALS, panel)


def check_panel_sizes(panel: Panel, layout: Layout, params: Mapping[str, Any]) -> None:
    """Check a panel's counts against the exposure and trials that some parameters name."""
    names = size_names(params, panel)
    if names != (None, None):
        stop = max([panel.n_times, *(values.shape[1] for values in panel.covariates.values())])
        exposure, trials = (name if name is None else panel.known(name, 0, stop) for name in names)
        check_sizes(window(panel.counts, 0, stop), exposure, trials, layout.describe)


def _size_name(params: Mapping[str, Any], name: str, constant: str, panel: Panel) -> str | None:
    value = params.get(name)
    if not isinstance(value, str):
        return None if value is None else constant
    if value not in panel.covariates:
        has = f"has {name_some(panel.covariates)}" if panel.covariates else "has no such columns"
        raise ValueError(f"{name}={value!r} must name a column of X, but X {has}.")
    return value


class _Builder:
    """Collects sources and terms. `horizon` makes every lag of the counts that much older."""

    def __init__(self, params: Mapping[str, Any], sites: pd.Index) -> None:
        self.params, self.sites = params, sites
        self.sources: list[src.CountSource | src.KnownSource] = []
        self.terms: list[Term] = []
        transform = check_choice("lag_transform", params["lag_transform"], ["log1p", "identity"])
        self.log = transform == "log1p"
        self.prefix = names.LOG_PREFIX * self.log
        self.shift = check_number("horizon", params.get("horizon", 1), 1, _MAX_LAG, True) - 1

    def add_own(self) -> None:
        self._add_lags(src.Own(self.log), self.prefix, names.OWN, self._count_lags("lags", 1))
        memory, newest = self.params.get("memory"), 1 + self.shift
        for life in [] if memory is None else memory if np.iterable(memory) else [memory]:
            life = life if life == np.inf else check_number("memory", life, low=0.01)
            self._add(
                src.Memory(self.log, life), f"{self.prefix}memory_{life:g}", names.OWN, newest
            )
        if check_flag("growth", self.params.get("growth", False)):
            self._add(src.Growth(False), "growth", names.GROWTH, newest)

    def add_neighbors(self) -> None:
        aggregate = check_choice(
            "aggregate", self.params["aggregate"], ["mean", "sum", "scaled", None]
        )
        lags = self._count_lags("neighbor_lags", 0)
        graphs = read_graphs(self.params["neighbors"], self.sites)
        for number, graph in enumerate(graphs, start=1):
            stem = f"neighbors{number}_" if len(graphs) > 1 else "neighbors_"
            if 0 in lags and (aggregate == "scaled" or graph.estimate_decay or self.shift):
                raise ValueError(
                    "Same-time neighbours (neighbor_lags with 0) go with neither "
                    "aggregate='scaled', an estimated decay, nor a horizon above 1."
                )
            for source, name, role in self._neighbor_sources(graph, aggregate, stem):
                self._add_lags(source, name, role, lags)

    def add_calendar(self) -> None:
        for period, n_harmonics in read_season(self.params["season"]).items():
            for k in range(1, n_harmonics + 1):
                for wave in ("sin", "cos")[2 * k == period :]:  # that sine is zero at whole times
                    source = src.Harmonic(period / k, wave == "cos")
                    self._add(source, f"season_{k}_{wave}_{period:g}", names.SEASON)
        trend = self.params["trend"]
        if callable(trend) or (isinstance(trend, Sequence) and all(map(callable, trend))):
            for k, function in enumerate([trend] if callable(trend) else trend, start=1):
                self._add(src.Basis(function), f"trend_{k}", names.TREND)
        elif trend is not None:
            for degree, sites in self._by_site("trend", _read_degrees).items():
                self._add(src.Power(degree), f"trend_{degree}", names.TREND, 0, sites)

    def add_covariates(self, covariates: list[str]) -> None:
        lags = self._by_site("exog_lags", lambda value: _read_lags("exog_lags", value, 0, 0))
        for name in covariates:
            if names.role_of(name) != names.COVARIATE or name == "intercept":
                raise ValueError(f"The covariate {name!r} has the name of a term. Rename it.")
            for lag, sites in lags.items():
                label = f"{name}_lag{lag}" if lag else name
                self._add(src.Covariate(name), label, names.COVARIATE, lag, sites)

    def _neighbor_sources(
        self, graph: Graph, aggregate: str | None, stem: str
    ) -> Iterator[tuple[src.CountSource, str, str]]:
        if graph.estimate_decay:
            if self.log or aggregate is None:
                raise ValueError(
                    "Only the endemic-epidemic models estimate a decay, from raw counts "
                    "(lag_transform='identity') that are aggregated. Give one, as in power_law(2)."
                )
            assert graph.weights is not None
            for length in np.unique(graph.weights.data).astype(int):
                ring, name = (graph.weights == length).astype(float), f"{stem}ring{length}_"
                yield src.Ring(False, ring, aggregate, False), name, names.RING
                if aggregate != "sum":
                    yield src.Ring(False, ring, aggregate, True), f"{name}size_", names.RING_SIZE
        elif aggregate is not None:
            yield src.Pooled(self.log, graph.weights, aggregate), self.prefix + stem, names.NEIGHBOR
        else:
            for slot, chosen in enumerate(_slots(graph, len(self.sites)), start=1):
                yield src.Slot(self.log, chosen), f"{self.prefix}{stem}{slot}_", names.SLOT

    def _count_lags(self, name: str, least: int) -> dict[int, Mask | None]:
        lags = self._by_site(name, lambda value: _read_lags(name, value, 1, least))
        return {lag and lag + self.shift: sites for lag, sites in lags.items()}

    def _by_site(self, name: str, read: Callable[[Any], list[int]]) -> dict[int, Mask | None]:
        """Return each order that any site has, with the sites that have it if not all do."""
        value = self.params[name]
        if not isinstance(value, Mapping | pd.Series):
            return dict.fromkeys(read(value))
        value = dict(value)
        places = match_sites(as_labels(list(value)), self.sites, name)
        if len(absent := self.sites.delete(places)):
            raise ValueError(f"{name} has no entry for site {name_some(absent)}. List every site.")
        found: dict[int, Mask] = {}
        for place, own in zip(places, value.values(), strict=True):
            for order in read(own):
                found.setdefault(order, np.zeros(len(self.sites), dtype=bool))[place] = True
        return {order: None if found[order].all() else found[order] for order in sorted(found)}

    def _add_lags(
        self, source: src.CountSource, stem: str, role: str, lags: dict[int, Mask | None]
    ) -> None:
        for lag, sites in lags.items():
            self._add(source, f"{stem}lag{lag}", role, lag, sites)

    def _add(
        self, source: Any, name: str, role: str, lag: int = 0, sites: Mask | None = None
    ) -> None:
        if len(self.terms) >= _MAX_TERMS:
            raise ValueError(
                f"The design has more than {_MAX_TERMS:,} terms. Use fewer lags or harmonics, or "
                "aggregate the neighbours."
            )
        if any(term.name == name for term in self.terms):
            raise ValueError(f"Two terms are named {name!r}. Rename the covariate, or drop one.")
        if not (self.sources and self.sources[-1] is source):
            self.sources.append(source)
        self.terms.append(Term(name, role, len(self.sources) - 1, lag, sites))


def _read_lags(name: str, value: Any, first: int, least: int) -> list[int]:
    """A number p stands for the lags from `first` to p, and a collection for itself."""
    if np.iterable(value) and not isinstance(value, str):
        return sorted(
            {check_number(f"Each of {name}", lag, least, _MAX_LAG, True) for lag in value}
        )
    return list(range(first, check_number(name, value, 0, _MAX_LAG, whole=True) + 1))


def _read_degrees(value: Any) -> list[int]:
    if value is not None and not isinstance(value, Integral):
        raise ValueError(f"trend must be a degree or a list of functions of t; got {value!r}.")
    return list(range(1, check_number("trend", value or 0, 0, 10, whole=True) + 1))


def read_season(season: Any) -> dict[float, int]:
    """Return the number of harmonics of each period."""
    if season is None:
        return {}
    if not isinstance(season, Mapping | Real):
        raise ValueError(f"season must be a period or {{period: harmonics}}; got {season!r}.")
    found = {}
    for period, count in (season if isinstance(season, Mapping) else {season: 1}).items():
        period = check_number("The period of season", period, low=2)
        name = f"The number of harmonics of season {period:g}"
        found[period] = check_number(name, count, 0, period // 2, whole=True)
    return found


def _slots(graph: Graph, n_sites: int) -> Floats:
    """Return each site's first, second, ... neighbour in site order, or -1 if it has no more."""
    weights = graph.weights
    if weights is None:
        check_pairs(n_sites**2, "neighbors='all' with aggregate=None", "Use aggregate='mean'.")
        weights = sparse.csr_array(1 - np.eye(n_sites))
    weights = weights.sorted_indices()
    sizes = np.diff(weights.indptr)
    chosen = np.full((n_sites, sizes.max(initial=0)), -1)
    chosen[np.arange(chosen.shape[1]) < sizes[:, None]] = weights.indices
    return chosen.T
