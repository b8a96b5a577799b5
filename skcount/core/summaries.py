"""Summaries of a panel's past, which grow with it so that no forecast reads it all again."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias, TypeVar, cast
from weakref import WeakKeyDictionary

Summary = TypeVar("Summary")
# Given the summary of the times before `start`, or None at first, take in those up to `stop`.
Fold: TypeAlias = Callable[[Summary | None, int, int], Summary]

_MARGIN = 32  # A summary is kept this far back, so that a slightly earlier request can use it too.
_CELLS = 2**21  # taken in at a time


class _Kept(NamedTuple):
    stop: int
    summary: object
    reads_covariates: bool


class Summaries:
    """A cache. Each summary has an owner and a name, and lasts as long as that owner does."""

    def __init__(self, n_sites: int, n_times: int) -> None:
        self.n_sites, self.n_times = n_sites, n_times
        self._kept: WeakKeyDictionary[object, dict[str, _Kept]] = WeakKeyDictionary()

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
        kept = owned.get(name)
        done, summary = (0, None) if kept is None or kept.stop > stop else kept[:2]
        checkpoint = min(stop, self.n_times) - _MARGIN
        while done < checkpoint:
            end = min(done + max(_CELLS // self.n_sites, 1), checkpoint)
            done, summary = end, fold(cast("Summary | None", summary), done, end)
            owned[name] = _Kept(done, summary, reads_covariates)
        return fold(cast("Summary | None", summary), done, stop)

    def carried_over(self, n_times: int, same_covariates: bool) -> "Summaries":
        """Return those that hold for a panel which begins with the same counts."""
        later = Summaries(self.n_sites, n_times)
        for owner, owned in list(self._kept.items()):
            later._kept[owner] = {
                name: kept
                for name, kept in list(owned.items())
                if same_covariates or not kept.reads_covariates
            }
        return later
