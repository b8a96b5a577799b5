"""The likeliest whole row, where the states are too many to list."""

from itertools import product

import numpy as np
from scipy import sparse

from skcount.core.arrays import Floats, Ints
from skcount.core.dynamics.timeline import Past, Timeline

_MOST_PARTNERS = 3  # children that a site tries to move with, so that a dense graph stays cheap


def search_joint_mode(timeline: Timeline, time: int, past: Past, starts: list[Floats]) -> Floats:
    """Climb from each start on the joint probability averaged over paths, to a local peak.

    Sites move alone until none can, and then in pairs with their same-time children.
    """
    graph = sparse.csr_array(timeline.design.parents(0, len(timeline.sites)).T)
    children = np.split(graph.indices, graph.indptr[1:-1])
    alone = [(np.array([site]), np.array([jump])) for site in timeline.sites for jump in (1, -1)]
    paired = [
        (np.array([site, child]), np.array(jumps))
        for site in timeline.sites
        for child in children[site][:_MOST_PARTNERS]
        for jumps in product((1, -1), repeat=2)
    ]
    climbs = [_Climb(timeline, time, past, children, start) for start in np.unique(starts, axis=0)]
    for climb in climbs:
        while climb.sweep(alone) or climb.sweep(paired):
            pass
    return max(climbs, key=lambda climb: climb.log_probability).row


class _Climb:
    """A row, with each site's log-probability on each path."""

    def __init__(
        self, timeline: Timeline, time: int, past: Past, children: list[Ints], row: Floats
    ) -> None:
        self.timeline, self.time, self.past, self.children, self.row = (
            timeline,
            time,
            past,
            children,
            row,
        )
        self.terms = self._log_terms(row, timeline.sites)
        self.total = self.terms.sum(axis=0)
        self.log_probability = float(np.logaddexp.reduce(self.total))

    def sweep(self, moves: list[tuple[Ints, Ints]]) -> bool:
        """Try each move, doubling it while that helps, and return whether any did."""
        before = self.log_probability
        for sites, jumps in moves:
            while self._try(sites, jumps):
                jumps = 2 * jumps
        return self.log_probability > before

    def _try(self, sites: Ints, jumps: Ints) -> bool:
        row = self.row.copy()
        row[sites] += jumps
        if (row[sites] < 0).any():
            return False
        touched = np.unique(np.concatenate([sites, *(self.children[site] for site in sites)]))
        new = self._log_terms(row, touched)
        total = self.total + (new - self.terms[touched]).sum(axis=0)
        log_probability = float(np.logaddexp.reduce(total))
        if not log_probability > self.log_probability + 1e-9:
            return False
        self.row, self.terms[touched], self.total, self.log_probability = (
            row,
            new,
            total,
            log_probability,
        )
        return True

    def _log_terms(self, row: Floats, sites: Ints) -> Floats:
        laws = self.timeline.conditionals(self.time, self.past, sites, row[:, None])
        return laws.log_pmf(np.broadcast_to(row[sites, None], laws.shape))
