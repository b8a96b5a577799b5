"""The likeliest whole row, where the states are too many to list."""

import numpy as np
from scipy import sparse

from skcount.core.arrays import Floats, Ints
from skcount.core.dynamics.timeline import Past, Timeline


def search_joint_mode(line: Timeline, time: int, past: Past, starts: list[Floats]) -> Floats:
    """Climb from each start, a site at a time, on the joint probability averaged over paths."""
    children = sparse.csr_array(line.design.parents(0, len(line.sites)).T)

    def log_terms(row: Floats, sites: Ints) -> Floats:
        eta, aux = line.parameters(time, past, sites, row[:, None])
        return line.family.log_pmf(np.broadcast_to(row[sites, None], eta.shape), eta, aux)

    def climb(row: Floats) -> tuple[float, Floats]:
        terms = log_terms(row, line.sites)
        total, moved = terms.sum(axis=0), True
        while moved:
            moved = False
            for site in line.sites:
                touched = np.append(site, children.indices[slice(*children.indptr[site:][:2])])
                for jump in (1, -1):
                    while row[site] + jump >= 0:
                        row[site] += jump
                        new = log_terms(row, touched)
                        trial = total + (new - terms[touched]).sum(axis=0)
                        if not np.logaddexp.reduce(trial) > np.logaddexp.reduce(total) + 1e-9:
                            row[site] -= jump
                            break
                        terms[touched], total, moved, jump = new, trial, True, 2 * jump
        return float(np.logaddexp.reduce(total)), row

    return max((climb(start.copy()) for start in starts), key=lambda found: found[0])[1]
