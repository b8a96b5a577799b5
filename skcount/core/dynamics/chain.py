"""The exact Markov chain of a first-order model. No step forms the transition matrix.

A state is a whole row of counts. Given the row before, and any same-time parents, sites are
independent, so a transition probability is a product with one factor for each site.
"""

from collections.abc import Callable, Iterator
from functools import cache, cached_property, reduce
from math import prod
from operator import iadd
from typing import NamedTuple, TypeAlias

import numpy as np

from skcount.core.arrays import Floats, Ints, Mask, chunks
from skcount.core.dynamics.timeline import Timeline
from skcount.core.families import Conditionals
from skcount.core.laws import Law, Mixture, Stacked, Tabulated

MAX_STATES = 300_000
MAX_ENTRIES = 20_000_000  # in any array of a step
MAX_MATRIX_STATES = 16_384
_CHEAP_STATES, _CHEAP_ENTRIES = 40_000, 1_500_000
_EXACT_WIDTH = 1e-4  # components this close, in standard deviations, are one to 1e-9

_Table: TypeAlias = tuple[list[int], Floats]  # axes, with the site's own new count first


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

    def states(self, part: slice = slice(None)) -> Floats:
        """Return the counts (sites, n) of a run of states."""
        places = np.unravel_index(np.arange(*part.indices(len(self.probabilities))), self.shape)
        return np.array([support[at] for support, at in zip(self.supports, places, strict=True)])

    def mode(self) -> tuple[Floats, float]:
        """Return the likeliest row, and its probability."""
        best = int(self.probabilities.argmax())
        return self.states(slice(best, best + 1))[:, 0], float(self.probabilities[best])

    def moments(self) -> tuple[Floats, Floats]:
        """Return the sites' means and their covariance matrix."""
        parts = list(chunks(len(self.probabilities), 2**16))
        mean = np.sum([self.states(part) @ self.probabilities[part] for part in parts], axis=0)
        squares = [scatter(self.states(part), mean, self.probabilities[part]) for part in parts]
        return mean, np.sum(squares, axis=0)


class Chain:
    """Moves a joint law forwards.

    Unbounded counts are cut at `sizes`, or else where a step loses at most `tol`. With `cheap`, the
    size limits are those within which a step takes about a tenth of a second.
    """

    def __init__(
        self, line: Timeline, tol: float, sizes: Ints | None = None, cheap: bool = False
    ) -> None:
        self.line, self.tol, self.sizes = line, tol, sizes
        self.max_entries = _CHEAP_ENTRIES // line.family.cost if cheap else MAX_ENTRIES
        self.max_states = _CHEAP_STATES if cheap else MAX_STATES
        if line.design.simultaneous:
            self.max_states = self.max_entries
        self._latest: tuple[list[Floats], list[Floats]] | None = None
        if sizes is None and line.trials is not None:
            most = np.broadcast_to(line.trials.max(axis=1), len(line.sites))
            self.sizes = np.clip(most, 1, 2.0**52).astype(int) + 1
        least = np.full(len(line.sites), 2) if self.sizes is None else self.sizes
        self.check(least, "at least " * (self.sizes is None))

    def check(self, sizes: Ints | list[int], qualifier: str = "") -> None:
        """Refuse a state space past the limit."""
        # The logs come first, since the product itself may have thousands of digits.
        digits = float(np.log10(sizes).sum())
        if digits > 15 or prod(map(int, sizes)) > self.max_states:
            size = f"about 10^{digits:.0f}" if digits > 15 else f"{prod(map(int, sizes)):,}"
            self._refuse(f"has {qualifier}{size} states", self.max_states)

    def check_space(self, sizes: Ints) -> None:
        """Refuse states that cannot be listed, or from all of which no step can be taken."""
        self.check(sizes)
        if not self.line.design.simultaneous:
            self._check_entries(prod(sizes.tolist()) * int(sizes.sum()))

    def step(self, time: int, joint: Joint) -> tuple[Law, Callable[[], Joint]]:
        """Return each site's law at a time, given the row before, and a way to the joint law.

        The sites' own laws cost far less than the joint one, and are not cut.
        """
        if self.line.design.simultaneous:
            law, after = self._site_by_site(time, joint)
            return law, lambda: after
        given = self._given(time, joint.states())
        law = self._marginals(given, joint.probabilities, self.line.sites)
        return law, cache(lambda: self._by_halves(given, joint, self._cut(law, self.line.sites)))

    def advance(self, time: int, joint: Joint) -> Joint:
        """Return the joint law at a time, given that of the row before."""
        if self.sizes is None or self.line.design.simultaneous:
            return self.step(time, joint)[1]()
        return self._by_halves(self._given(time, joint.states()), joint, self.sizes.tolist())

    def matrix(self, time: int, space: Joint) -> Floats:
        """Return the transition matrix into a time: the product of the sites' own factors."""
        count, shape = len(space.probabilities), space.shape * 2
        if count > MAX_MATRIX_STATES:
            raise TooManyStates(
                f"The matrix of {count:,} states would take {8e-9 * count**2:,.1f} GB, past the "
                f"limit of {MAX_MATRIX_STATES:,} states. Use law(steps) or joint_mode(steps) "
                "instead, or a larger tol."
            )
        total = np.ones([1] * len(shape))
        for axes, factor in self._tables(time, space):
            broadcast_shape = [size if axis in axes else 1 for axis, size in enumerate(shape)]
            total = total * np.einsum(factor, axes, sorted(axes)).reshape(broadcast_shape)
        return np.ascontiguousarray(np.broadcast_to(total, shape)).reshape(count, count)

    def expect(self, time: int, values: Floats, space: Joint) -> Floats:
        """Return the mean of values (k, states) at a time, given each state of the row before."""
        out = np.empty(values.shape)
        if self.line.design.simultaneous:
            tables = self._tables(time, space)
            for row, one in zip(out, values, strict=True):
                row.reshape(space.shape)[...] = self._average_back(tables, one.reshape(space.shape))
            return out
        factors = self._factors(self._given(time, space.states()), list(space.shape))
        for part, left, right in _halves(factors, np.ones(values.shape[1])):
            means = values.reshape(len(values), len(left), len(right)) @ right
            out[:, part] = (means * left).sum(axis=1)
        return out

    def _given(self, time: int, old: Floats) -> Conditionals:
        """Return each site's law, given each candidate (sites, n) for the row before."""
        laws = self.line.given_rows(time, old, self.line.sites)
        return laws.broadcast_to(old.shape)

    def _marginals(self, given: Conditionals, weights: Floats, sites: Ints) -> Law:
        """Return each site's own law: its conditional laws, mixed over the conditions."""
        family, weights = self.line.family, weights / max(weights.sum(), 1e-300)
        if not family.bounded or self.sizes is None:
            return Mixture.merged(given, _EXACT_WIDTH, weights)
        factors = self._factors(given, self.sizes[sites].tolist())
        table = np.zeros((len(sites), max(map(len, factors))))
        for row, factor in zip(table, factors, strict=True):
            row[: len(factor)] = factor @ weights
        return Tabulated(table)

    def _cut(self, law: Law, sites: Ints) -> list[int]:
        """Return how many counts to keep at each of some sites, given their laws."""
        if self.sizes is not None:
            return self.sizes[sites].tolist()
        return [max(int(top) + 1, 2) for top in law.ppf(1 - self.tol / len(self.line.sites))]

    def _factors(self, given: Conditionals, sizes: list[int]) -> list[Floats]:
        """Return each site's probabilities (size, n) under n conditions.

        The latest are kept, since a chain that does not change with time asks for them again.
        """
        key, n_conditions = [np.array(sizes), *given.arguments], given.shape[1]
        if self._latest is None or not all(map(np.array_equal, key, self._latest[0])):
            self._check_entries(n_conditions * sum(sizes))
            factors = [np.empty((size, n_conditions)) for size in sizes]
            for site, factor in enumerate(factors):
                counts = np.arange(float(len(factor)))[:, None]
                for part in chunks(n_conditions, 2**15 // len(factor)):
                    eta, *others = given[site, part].arguments
                    logs = given.family.log_pmf(counts, eta, *map(_shared, others))
                    factor[:, part] = np.exp(logs)
            self._latest = key, factors
        return self._latest[1]

    def _by_halves(self, given: Conditionals, joint: Joint, sizes: list[int]) -> Joint:
        """A row of the matrix is a Kronecker product, so a step is a product of its two halves."""
        self.check(sizes)
        halves = _halves(self._factors(given, sizes), joint.probabilities)
        total = reduce(iadd, (left @ right.T for _, left, right in halves))
        return Joint([np.arange(float(size)) for size in sizes], total.ravel())

    @cached_property
    def _reads(self) -> Mask:
        """Whose counts each site reads. Axis s is site s's old count, and n + s its new one."""
        design, n = self.line.design, len(self.line.sites)
        return np.hstack([design.parents(lag, n).toarray() > 0 for lag in (1, 0)])

    def _conditions(self, time: int, site: int, supports: list[Floats]) -> Conditionals:
        """Return a site's law for all values of the counts that it reads."""
        line, n, count = self.line, len(self.line.sites), prod(map(len, supports))
        self._check_entries(2 * n * count)
        rows = np.zeros((2 * n, count))
        if supports:
            rows[self._reads[site]] = Joint(supports, np.empty(count)).states()
        return line.given_rows(time, rows[:n], np.array([site]), rows[n:])

    def _site_by_site(self, time: int, joint: Joint) -> tuple[Law, Joint]:
        """Add each site's new count as an axis, and sum out old ones that no site still reads."""
        line, n, reads = self.line, len(self.line.sites), self._reads
        order, supports = np.concatenate(line.generations), dict(enumerate(joint.supports))
        table, axes, laws = joint.probabilities.reshape(joint.shape), list(range(n)), {}
        for done, site in enumerate(order, start=1):
            parents = np.flatnonzero(reads[site]).tolist()
            parent_law = np.einsum(table, axes, parents)
            given = self._conditions(time, site, [supports[a] for a in parents])
            laws[site] = self._marginals(given, parent_law.ravel(), site[None])
            (size,) = self._cut(laws[site], site[None])
            factor = self._factors(given, [size])[0].reshape(size, *parent_law.shape)
            supports[n + site] = np.arange(float(size))
            kept = sorted(a for a in [*axes, n + site] if a >= n or reads[order[done:], a].any())
            self.check([len(supports[a]) for a in kept], "at least " * (done < n))
            table = np.einsum(table, axes, factor, [n + site, *parents], kept, optimize=True)
            axes = kept
        after = Joint([supports[a] for a in axes], table.ravel())
        return Stacked([laws[site] for site in line.sites]), after

    def _tables(self, time: int, space: Joint) -> list[_Table]:
        """Return each site's law given the counts that it reads, with parents before children."""
        n, supports, tables = len(space.shape), space.supports * 2, []
        for site in np.concatenate(self.line.generations).tolist():
            axes = [n + site, *np.flatnonzero(self._reads[site]).tolist()]
            given = self._conditions(time, site, [supports[a] for a in axes[1:]])
            (factor,) = self._factors(given, [space.shape[site]])
            tables.append((axes, factor.reshape([len(supports[a]) for a in axes])))
        return tables

    def _average_back(self, tables: list[_Table], values: Floats) -> Floats:
        """Average values over each new count in turn; an old count that none reads has length 1."""
        n, shape = values.ndim, values.shape * 2
        axes = list(range(n, 2 * n))
        for read, factor in reversed(tables):
            kept = sorted({*axes, *read} - {read[0]})
            self._check_entries(prod(shape[a] for a in kept))
            values, axes = np.einsum(values, axes, factor, read, kept, optimize=True), kept
        return values.reshape([shape[a] if a in axes else 1 for a in range(n)])

    def _check_entries(self, entries: int) -> None:
        if entries > self.max_entries:
            self._refuse(f"needs {entries:,} probabilities for a step", self.max_entries)

    def _refuse(self, size: str, limit: int) -> None:
        raise TooManyStates(
            f"The exact chain {size}, past the limit of {limit:,}. Forecast by simulation instead "
            "(engine='simulation', or sample), or use fewer sites or a larger tol."
        )


def scatter(values: Floats, centre: Floats, weights: Floats) -> Floats:
    """Return the weighted sum of squares and products of values (k, n) around a centre."""
    deviations = values - centre[:, None]
    return (deviations * weights) @ deviations.T


def _halves(factors: list[Floats], weights: Floats) -> Iterator[tuple[slice, Floats, Floats]]:
    """Yield runs of columns, with the Kronecker products of the first and of the last factors."""
    sizes = list(map(len, factors))
    # The most even split keeps both halves near the square root of the number of states.
    longer = [max(prod(sizes[:k]), prod(sizes[k:])) for k in range(len(sizes))]
    middle = int(np.argmin(longer))
    for part in chunks(len(weights), max(2**17 // longer[middle], 64)):
        some = [factor[:, part] for factor in factors]
        yield part, _kron([weights[None, part], *some[:middle]]), _kron(some[middle:])


def _kron(factors: list[Floats]) -> Floats:
    """Return the Kronecker product of the factors' columns, column by column."""
    return reduce(lambda a, b: (a[:, None] * b).reshape(-1, a.shape[1]), factors)


def _shared(values: Floats) -> Floats:
    """Return one value in place of many that are equal, which spares the family much work."""
    return values[:1] if (values == values[0]).all() else values
