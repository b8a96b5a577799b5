"""Members, their weights and the law around them, as a process that continues a panel."""

from collections.abc import Iterator

import numpy as np

from skcount.core.arrays import Floats, Ints, Mask, chunks
from skcount.core.direct.cases import Cases
from skcount.core.direct.dependence import Dependence
from skcount.core.direct.features import describe
from skcount.core.direct.history import History, comparable_counts
from skcount.core.direct.local_time import local_positions, on_local_clock
from skcount.core.direct.members import Member, Query
from skcount.core.direct.reader import Reader
from skcount.core.direct.spread import Components, Spread
from skcount.core.direct.weights import StepWeights
from skcount.core.families import Conditionals, NegativeBinomial
from skcount.core.laws import Law, Mixture
from skcount.core.panel import Forecast, Panel, Process, Sampling
from skcount.core.parallel import single_threaded_blas
from skcount.core.smoothing.odd_counts import LOOK_BACK, surprises

_BATCH = 200_000  # cases described at a time, so that a wide panel never fills memory
_NEW_LEVEL = 0.2  # the chance that an odd last count is no blip, but the new level
_NEW_LEVEL_DISPERSION = 0.1


class DirectProcess(Process, tag="DirectProcess"):
    reader: Reader
    members: dict[str, Member]
    weights: StepWeights
    spread: Spread
    dependence: Dependence

    def forecast(self, panel: Panel, steps: Ints, sampling: Sampling) -> list[Forecast]:
        return [Forecast(mixture(law), "closed form") for law in self._ahead(panel, steps)]

    def sample(self, panel: Panel, n_steps: int, sampling: Sampling) -> Iterator[Floats]:
        laws = self._ahead(panel, np.arange(1, n_steps + 1))
        # In an order that follows the data, seeded paths outlast a shuffle of the columns.
        order = np.lexsort([np.nan_to_num(panel.counts[:, -8:]).sum(axis=1), self.reader.sizes])
        return self.dependence.paths(laws, order, sampling.n_paths, sampling.seed)

    def one_step(self, panel: Panel, times: Ints, sampling: Sampling) -> Law:
        periods = self.reader.periods
        origins = np.maximum(local_positions(panel, periods, times), 0)
        laws = self._laws(on_local_clock(panel, periods), origins, np.ones(1, int))
        return mixture(Components(*(part.reshape(len(part), -1) for part in laws)))

    def inputs(self) -> dict[str, tuple[int, ...]]:
        return self.reader.inputs()

    def troubles(self) -> dict[str, Mask]:
        return {"empty": self.reader.empty}

    def ends_oddly(self, panel: Panel) -> Mask:
        """Return the sites whose last count is far outside their past."""
        first = max(panel.n_times - LOOK_BACK - 3, 0)
        surprise = surprises(comparable_counts(self.reader, panel, first, panel.n_times))
        return surprise[:, -1:].max(axis=1, initial=0) > self.reader.odd_threshold

    def means(self, query: Query) -> Floats:
        """Return the members' weighted average."""
        each = np.column_stack([member.means(query) for member in self.members.values()])
        return (each * self.weights.of_cases(query.features)).sum(axis=1)

    def _ahead(self, panel: Panel, steps: Ints) -> list[Components]:
        local = on_local_clock(panel, self.reader.periods)
        times = local_positions(panel, self.reader.periods, panel.n_times + steps - 1)
        laws = self._laws(
            local, np.array([local.n_times]), np.maximum(times - local.n_times + 1, 1)
        )
        return [Components(*(part[:, k] for part in laws)) for k in range(len(steps))]

    def _laws(self, panel: Panel, origins: Ints, steps: Ints) -> Components:
        """Return arrays (laws, origins * steps, sites)."""
        n_rows, parts = len(origins) * len(steps), []
        with single_threaded_blas():
            history = History(self.reader, panel, int(origins.min()), int(origins.max()))
            for batch in chunks(panel.n_sites, _BATCH // n_rows):
                cases = Cases.grid(origins, steps, np.arange(batch.start, batch.stop))
                query = Query(history, cases, describe(history, cases))
                means = self.means(query)
                laws = _allow_new_level(self.spread.components(query, means), query, means)
                parts.append(np.reshape(laws, (3, 3, n_rows, -1)))
        return Components(*np.concatenate(parts, axis=-1))


def mixture(laws: Components) -> Mixture:
    """Return the law of each case, without the components that have no weight."""
    log_means, log_dispersions, weights = (part.T for part in laws)
    used = weights > 0
    components = Conditionals.of(NegativeBinomial(), log_means[used], log_dispersions[used])
    return Mixture(components, weights[used], np.append(0, np.cumsum(used.sum(axis=1))))


def _allow_new_level(laws: Components, query: Query, means: Floats) -> Components:
    """Add a law for the cases whose last count was odd.

    The members have taken that count for a blip. The added law takes it for the new level, and
    has it grow no further.
    """
    history, cases = query.history, query.cases
    width = history.stop + 1
    odd = np.isin(
        cases.sites * width + cases.origins, history.odd_sites * width + history.odd_times + 1
    )
    level = means.copy()
    last = history.panel.counts[cases.sites[odd], cases.origins[odd] - 1]
    change = (last + 0.5) / (np.exp(query.features["base"][odd]) + 0.5)
    level[odd] = np.minimum(means[odd] * change, np.maximum(last, means[odd]))
    chance = _NEW_LEVEL * odd
    return Components(
        np.vstack([laws.log_means, np.log(level)]),
        np.vstack([laws.log_dispersions, np.full(len(odd), np.log(_NEW_LEVEL_DISPERSION))]),
        np.vstack([laws.weights * (1 - chance), chance]),
    )
