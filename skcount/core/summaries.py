"""Summaries of a panel's past, which grow with it so that no forecast reads it all again."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias, TypeVar, cast
from weakref import WeakKeyDictionary

Summary = TypeVar("Summary")
# Given the summary of the times before `start`, or None at first, take in those up to `stop`.
Fold: TypeAlias = Callable[[Summary | None, int, int], Summary]

_MARGIN = 32  # A summary is kept this far back, so that a slightly earlier request can use it too.
# One summary may read another from its own margin on, so that one is kept at two times or more.
_MOST_KEPT = 3
_CELLS = 2**21  # taken in at a time


class _Kept(NamedTuple):
    stop: int
    summary: object
    reads_covariates: bool


class Summaries:
    """A cache. Each summary has an owner and a name, and lasts as long as that owner does."""

    def __init__(self, n_sites: int, n_times: int) -> None:
        self.n_sites, self.n_times = n_sites, n_times
        self._kept: WeakKeyDictionary[object, dict[str, list[_Kept]]] = WeakKeyDictionary()

    def before(
        self,
        stop: int,
        fold: Fold[Summary],
        owner: object,
        name: str = "",
        reads_covariates: bool = False,
    ) -> Summary:
        """Return the summary of the times before `stop`."""
        owned = self._kept.setdefault(owner, {})
        every = owned.get(name, [])
        kept = max(
            (one for one in every if one.stop <= stop), key=lambda one: one.stop, default=None
        )
        others = [one for one in every if one is not kept][1 - _MOST_KEPT :]
        done, summary = (0, None) if kept is None else kept[:2]
        checkpoint = min(stop, self.n_times) - _MARGIN
        while done < checkpoint:
            end = min(done + max(_CELLS // self.n_sites, 1), checkpoint)
            done, summary = end, fold(cast("Summary | None", summary), done, end)
            owned[name] = [*others, _Kept(done, summary, reads_covariates)]
        return fold(cast("Summary | None", summary), done, stop)

    def carried_over(self, n_times: int, same_covariates: bool) -> "Summaries":
        """Return those that hold for a panel which begins with the same counts."""
        later = Summaries(self.n_sites, n_times)
        for owner, owned in list(self._kept.items()):
            later._kept[owner] = {
                name: [one for one in every if same_covariates or not one.reads_covariates]
                for name, every in list(owned.items())
            }
        return later
