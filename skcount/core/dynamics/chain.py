"""The exact Markov chain of a first-order model. No step forms the transition matrix."""

from collections.abc import Callable
from functools import reduce
from math import prod
from typing import NamedTuple

import numpy as np

from skcount.core.arrays import Floats, Ints, chunks
from skcount.core.dynamics.timeline import Timeline
from skcount.core.laws import Law, Mixture, Stacked, Tabulated

MAX_STATES = 300_000
MAX_ENTRIES = 20_000_000  # in any array of a step
_CHEAP_STATES, _CHEAP_ENTRIES = 40_000, 1_500_000
_EXACT_WIDTH = 1e-4  # components this close, in standard deviations, are one to 1e-9


class TooManyStates(ValueError):
    """The chain is past its size limit."""


class Joint(NamedTuple):
    """A law on whole rows: each site's possible counts, and the probability of each state.

    States are in row-major order, so the last site's count changes fastest.
    """

    supports: list[Floats]
    probabilities: Floats

    @classmethod
    def at(cls, row: Floats) -> "Joint":
        """Return the law that is certain of one row."""
        return cls(list(row[:, None]), np.ones(1))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.supports))

    def states(self, numbers: Ints | slice = slice(None)) -> Floats:
        """Return the counts (sites, n) of some states."""
        rest = np.arange(len(self.probabilities))[numbers]
        rows = []
        for support in reversed(self.supports):
            rest, place = np.divmod(rest, len(support))
            rows.append(support[place])
        return np.array(rows[::-1])

    def mode(self) -> tuple[Floats, float]:
        """Return the likeliest row, and its probability."""
        best = self.probabilities.argmax(keepdims=True)
        return self.states(best)[:, 0], float(self.probabilities[best[0]])


class Chain:
    """Moves a joint law forwards.

    Unbounded counts are cut at `sizes`, or else where a step loses at most `tol`. With `cheap`, the
    size limits are those within which a step takes about a tenth of a second.
    """

    def __init__(
        self, line: Timeline, tol: float, sizes: Ints | None = None, cheap: bool = False
    ) -> None:
        self.line, self.tol, self.sizes = line, tol, sizes
        self.max_entries = _CHEAP_ENTRIES if cheap else MAX_ENTRIES
        self.max_states = _CHEAP_STATES if cheap else MAX_STATES
        if line.design.simultaneous:
            self.max_states = self.max_entries
        if sizes is None and line.trials is not None:
            self.sizes = np.broadcast_to(line.trials.max(axis=1), len(line.sites)).astype(int) + 1
        least = np.full(len(line.sites), 2) if self.sizes is None else self.sizes
        self.check(least, "at least " * (self.sizes is None))

    def check(self, sizes: Ints | list[int], qualifier: str = "") -> None:
        """Refuse a state space past the limit."""
        digits = float(np.log10(sizes).sum())
        if digits > 15 or prod(map(int, sizes)) > self.max_states:
            size = f"about 10^{digits:.0f}" if digits > 15 else f"{prod(map(int, sizes)):,}"
            self._refuse(f"has {qualifier}{size} states", self.max_states)

    def step(self, time: int, joint: Joint) -> tuple[Law, Callable[[], Joint]]:
        """Return each site's law at a time, given the row before, and a way to the joint law.

        The sites' own laws cost far less than the joint one, and are not cut.
        """
        if self.line.design.simultaneous:
            law, after = self._site_by_site(time, joint)
            return law, lambda: after
        eta, aux = self._given(time, joint.states())
        law = self._marginals(eta, aux, joint.probabilities)
        return law, lambda: self._by_halves(eta, aux, joint, self._cut(law, self.line.sites))

    def rows(self, time: int, old: Floats, space: Joint) -> Floats:
        """Return the transition matrix's rows for some states (sites, n) of the row before."""
        line = self.line
        if not line.design.simultaneous:
            return _kron(self._factors(*self._given(time, old), space.shape)).T
        new = np.tile(space.states(), old.shape[1])
        past = line.past_of(np.repeat(old, len(space.probabilities), axis=1))
        terms = line.family.log_pmf(new, *line.parameters(time, past, line.sites, new))
        return np.exp(terms.sum(axis=0)).reshape(old.shape[1], -1)

    def expect(self, time: int, values: Floats, space: Joint) -> Floats:
        """Return the mean of values (states, k) at a time, given each state of the row before."""
        out, states = np.empty(values.shape), space.states()
        for part in chunks(len(values), 2**20 // len(values)):
            out[part] = self.rows(time, states[:, part], space) @ values
        return out

    def _given(self, time: int, old: Floats) -> list[Floats]:
        found = self.line.parameters(time, self.line.past_of(old), self.line.sites)
        return [np.broadcast_to(part, old.shape) for part in found]

    def _marginals(self, eta: Floats, aux: Floats, weights: Floats) -> Law:
        family, weights = self.line.family, weights / max(weights.sum(), 1e-300)
        if not family.bounded:
            return Mixture.merged(family, eta, aux, _EXACT_WIDTH, weights)
        factors = self._factors(eta, aux, [int(aux.max()) + 1] * len(eta))
        return Tabulated(np.array([factor @ weights for factor in factors]))

    def _cut(self, law: Law, sites: Ints) -> list[int]:
        """Return how many counts to keep at each of some sites, given their laws."""
        if self.sizes is not None:
            return self.sizes[sites].tolist()
        return [max(int(top) + 1, 2) for top in law.ppf(1 - self.tol / len(self.line.sites))]

    def _factors(
        self, eta: Floats, aux: Floats, sizes: tuple[int, ...] | list[int]
    ) -> list[Floats]:
        """Return each site's probabilities (size, n) under n conditions."""
        self._check_entries(eta.shape[1] * sum(sizes))
        return [
            np.exp(self.line.family.log_pmf(np.arange(float(size))[:, None], one, _shared(other)))
            for one, other, size in zip(eta, aux, sizes, strict=True)
        ]

    def _by_halves(self, eta: Floats, aux: Floats, joint: Joint, sizes: list[int]) -> Joint:
        """A row of the matrix is a Kronecker product, so a step is a product of its two halves."""
        self.check(sizes)
        factors = self._factors(eta, aux, sizes)
        middle = int(np.searchsorted(np.cumsum(np.log(sizes)), np.log(sizes).sum() / 2))
        total = np.zeros((prod(sizes[:middle]), prod(sizes[middle:])))
        for part in chunks(eta.shape[1], 2**18 // max(total.shape)):
            some = [factor[:, part] for factor in factors]
            total += (
                _kron([joint.probabilities[None, part], *some[:middle]]) @ _kron(some[middle:]).T
            )
        return Joint([np.arange(float(size)) for size in sizes], total.ravel())

    def _site_by_site(self, time: int, joint: Joint) -> tuple[Law, Joint]:
        """Add each site's new count as an axis, and sum out old ones that no site still reads."""
        line, n = self.line, len(self.line.sites)
        old, new = (line.design.parents(lag, n).toarray() > 0 for lag in (1, 0))
        reads, order = np.hstack([old, new]), np.concatenate(line.generations)
        supports = dict(enumerate(joint.supports))  # axis s is the old count, and n + s the new
        table, axes, laws = joint.probabilities.reshape(joint.shape), list(range(n)), {}
        for done, site in enumerate(order, start=1):
            parents = np.flatnonzero(reads[site]).tolist()
            given = Joint([supports[a] for a in parents], np.einsum(table, axes, parents).ravel())
            rows = np.zeros((2 * n, len(given.probabilities)))
            if parents:
                rows[parents] = given.states()
            eta, aux = line.parameters(time, line.past_of(rows[:n]), site[None], rows[n:])
            laws[site] = self._marginals(eta, aux, given.probabilities)
            (size,) = self._cut(laws[site], site[None])
            factor = self._factors(eta, aux, [size])[0].T.reshape(*given.shape, size)
            supports[n + site] = np.arange(float(size))
            kept = sorted(a for a in [*axes, n + site] if a >= n or reads[order[done:], a].any())
            self.check([len(supports[a]) for a in kept], "at least " * (done < n))
            table = np.einsum(table, axes, factor, [*parents, n + site], kept, optimize=True)
            axes = kept
        after = Joint([supports[a] for a in axes], table.ravel())
        return Stacked([laws[site] for site in line.sites]), after

    def _check_entries(self, entries: int) -> None:
        if entries > self.max_entries:
            self._refuse(f"needs {entries:,} probabilities for a step", self.max_entries)

    def _refuse(self, size: str, limit: int) -> None:
        raise TooManyStates(
            f"The exact chain {size}, past the limit of {limit:,}. Forecast by simulation instead "
            "(engine='simulation', or sample), or use fewer sites or a larger tol."
        )


def _kron(factors: list[Floats]) -> Floats:
    """Return the Kronecker product of the factors' columns, column by column."""
    return reduce(lambda a, b: (a[:, None] * b).reshape(-1, a.shape[1]), factors)


def _shared(values: Floats) -> Floats:
    """Return one value in place of many that are equal, which spares the family much work."""
    return values[:1] if (values == values[0]).all() else values
