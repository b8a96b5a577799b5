"""A design: named terms, each a source at a lag."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from skcount.core.arrays import Floats, Ints, Mask, carry_forward, known_mean
from skcount.core.design.history import Snapshot
from skcount.core.design.sources import CountSource, Covariate, KnownSource
from skcount.core.panel import Panel
from skcount.core.state import Record


class Term(Record, tag="Term"):
    """One column of the design."""

    name: str
    role: str  # one of those in `names`
    source: int
    lag: int = 0
    sites: Mask | None = None  # the sites that have this term, if not all

    def restrict(self, values: Floats, sites: Ints | slice = slice(None)) -> Floats:
        """Return some sites' values, with zeros at those that lack this term."""
        return values if self.sites is None else np.where(self.sites[sites, None], values, 0)


class Design(Record, tag="Design"):
    """How a panel becomes the features of each of its cells."""

    sources: tuple[CountSource | KnownSource, ...]
    terms: tuple[Term, ...]
    zero_start: bool = False  # whether counts before the first row are zeros, or unknown
    exposure: str | None = None  # the covariate or constant that holds it
    trials: str | int | None = None  # the same, or the number itself
    capped: bool = False  # whether simulated counts are held near those seen before they feed back

    def count_terms(self) -> list[tuple[Term, CountSource]]:
        """Return the terms that are made from counts, with their sources."""
        pairs = ((term, self.sources[term.source]) for term in self.terms)
        return [(term, source) for term, source in pairs if isinstance(source, CountSource)]

    @property
    def depth(self) -> int:
        """The longest lag of the counts."""
        return max((term.lag for term, _ in self.count_terms()), default=0)

    @property
    def longest_lag(self) -> int:
        """The longest lag of anything."""
        return max((term.lag for term in self.terms), default=0)

    def inputs(self) -> dict[str, tuple[int, ...]]:
        """Return what must be known in advance, with the lags at which it is read."""
        lags: dict[str, tuple[int, ...]] = {}
        for term in self.terms:
            if isinstance(source := self.sources[term.source], Covariate):
                lags[source.name] = (*lags.get(source.name, ()), term.lag)
        return lags | {name: (0,) for name in (self.exposure, self.trials) if isinstance(name, str)}

    def state(self, counts: Floats, start: int, stop: int) -> Snapshot:
        """Return what the count sources read at each time from start to stop."""
        half_lives = {life for _, source in self.count_terms() for life in source.half_lives()}
        zero_run = any(source.reads_zero_run for _, source in self.count_terms())
        return Snapshot.over(counts, start, stop, half_lives, zero_run)

    def series(
        self, panel: Panel, start: int, stop: int, fill: bool = False, kind: type = object
    ) -> dict[int, Floats]:
        """Return the sources of a kind from start to stop, by their numbers.

        `fill` puts the last known value in each gap.
        """
        state = None if kind is KnownSource else self.state(panel.counts, start, stop)
        series = {}
        for number, source in enumerate(self.sources):
            if not isinstance(source, kind):
                continue
            if isinstance(source, KnownSource):
                first = start if isinstance(source, Covariate) else max(start, 0)
                values = source.over(panel, first, max(stop, first))
                gap = stop - start - values.shape[1]
                series[number] = np.pad(values, ((0, 0), (gap, 0))) if gap else values
            elif isinstance(source, CountSource) and state is not None:
                series[number] = source.of(state)
                if start < 0:
                    series[number] = series[number].copy()
                    series[number][:, :-start] = 0 if self.zero_start else np.nan
        if not (fill and any(np.isnan(values).any() for values in series.values())):
            return series
        # The last known value may lie before `start`, so gaps are filled on the whole series.
        first = min(start, 0)
        seen = panel.n_times or max((v.shape[1] for v in panel.covariates.values()), default=0)
        whole = self.series(panel, first, max(stop, seen), kind=kind)
        return {n: carry_forward(v)[:, start - first : stop - first] for n, v in whole.items()}

    def columns(self, panel: Panel, start: int, stop: int, fill: bool = False) -> list[Floats]:
        """Return each term (sites or 1, times) from start to stop, NaN where it is unknown."""
        longest_lag = self.longest_lag
        series = self.series(panel, start - longest_lag, stop, fill)
        return [
            term.restrict(series[term.source][:, longest_lag - term.lag :][:, : stop - start])
            for term in self.terms
        ]

    def known_means(self, panel: Panel) -> Floats:
        """Return the mean of each term that is known in advance, and zero for the others."""
        known = self.series(panel, 0, panel.n_times, kind=KnownSource)
        return np.array(
            [known_mean(known[t.source]) if t.source in known else 0 for t in self.terms]
        )

    def sizes(
        self, panel: Panel, start: int, stop: int, fill: bool = False
    ) -> tuple[Floats | None, Floats | None]:
        """Return the exposure and the number of trials from start to stop, where there are any."""

        def read(name: str | int | None) -> Floats | None:
            if isinstance(name, int):
                return np.full((1, stop - start), float(name))
            if name is None or not fill:
                return None if name is None else panel.known(name, start, stop)
            whole = panel.known(name, 0, max(stop, panel.n_times))
            return carry_forward(whole)[:, start:stop]

        trials = read(self.trials)
        return read(self.exposure), None if trials is None else np.rint(trials)

    @property
    def simultaneous(self) -> bool:
        """Whether a site reads its neighbours' counts at its own time step."""
        return any(term.lag == 0 for term, _ in self.count_terms())

    @property
    def first_order(self) -> bool:
        """Whether the last row holds all that the next one depends on."""
        return (
            self.depth <= 1
            and not self.capped
            and not any(source.half_lives() or source.bounded for _, source in self.count_terms())
        )

    def parents(self, lag: int, n_sites: int) -> sparse.csr_array:
        """Return whose counts at one lag each site reads."""
        total = sparse.csr_array((n_sites, n_sites))
        for term, source in self.count_terms():
            if term.lag == lag and (reads := source.reads(n_sites)) is not None:
                total = total + (reads if term.sites is None else reads * term.sites[:, None])
        total.eliminate_zeros()
        return sparse.csr_array(total)


def generations(parents: sparse.csr_array) -> list[Ints]:
    """Group the sites so that each comes after its parents. Those behind a cycle are left out."""
    # This is Kahn's topological sort, a whole layer at a time.
    children = sparse.csr_array(parents.T)
    waiting = np.diff(parents.indptr)
    groups, ready = [], np.flatnonzero(waiting == 0)
    while ready.size:
        groups.append(ready)
        reached, times = np.unique(children[ready].indices, return_counts=True)
        waiting[reached] -= times
        ready = reached[waiting[reached] == 0]
    return groups


def find_cycle(parents: sparse.csr_array) -> list[int]:
    """Return sites that each feed the next and the first again, or nothing if there are none."""
    stuck = np.ones(parents.shape[0], dtype=bool)
    for group in generations(parents):
        stuck[group] = False
    if not stuck.any():
        return []
    # Every stuck site has a stuck parent, so a walk through those must come round to itself.
    seen: dict[int, int] = {}
    site = int(stuck.argmax())
    while site not in seen:
        seen[site] = len(seen)
        sources = parents.indices[parents.indptr[site] : parents.indptr[site + 1]]
        site = int(sources[stuck[sources]][0])
    return [site, *reversed(list(seen)[seen[site] :])]


def take_sites(values: Floats, sites: Ints | slice) -> Floats:
    """Return some sites' rows of an array that has one row for each site, or one for all."""
    return values if len(values) == 1 else values[sites]


def stack(columns: Sequence[Floats], n_sites: int, width: int) -> Floats:
    """Return features (sites, 1 + terms, width), with a row of ones first."""
    x = np.empty((n_sites, 1 + len(columns), width))
    x[:, 0] = 1
    for row, values in enumerate(columns, start=1):
        x[:, row] = values
    return x
