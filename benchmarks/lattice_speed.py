"""Time SINAR against a general optimiser, and on large lattices.

python benchmarks/lattice_speed.py
"""

from math import comb, exp, factorial, log
from typing import Any, NamedTuple

import numpy as np
from measure import measure, timed
from scipy.optimize import minimize

from skcount import SINAR

ALPHA = [0.4, 0.3, 0.1]


class Comparison(NamedTuple):
    seconds: float
    rival_seconds: float
    loglik: float
    rival_loglik: float
    rival_evaluations: int
    megabytes: float


def triple_sum_loglik(theta: np.ndarray, grid: list[list[int]]) -> float:
    """Return the log-likelihood by the triple sum of Ghodsi's Proposition 2.1, cell by cell."""
    *alpha, mean = theta.tolist()
    counts = range(max(map(max, grid)) + 1)
    innovation = [exp(-mean) * mean**k / factorial(k) for k in counts]
    survivors = [
        [[comb(n, s) * a**s * (1 - a) ** (n - s) for s in range(n + 1)] for n in counts]
        for a in alpha
    ]
    total = 0.0
    for i in range(1, len(grid)):
        for j in range(1, len(grid[0])):
            y, probability = grid[i][j], 0.0
            above, left = survivors[0][grid[i - 1][j]], survivors[1][grid[i][j - 1]]
            diagonal = survivors[2][grid[i - 1][j - 1]]
            for s1, p1 in enumerate(above[: y + 1]):
                for s2, p2 in enumerate(left[: y - s1 + 1]):
                    for s3, p3 in enumerate(diagonal[: y - s1 - s2 + 1]):
                        probability += p1 * p2 * p3 * innovation[y - s1 - s2 - s3]
            total += log(max(probability, 1e-300))
    return total


def compare_with_scipy() -> Comparison:
    """Fit one 50 x 50 lattice both ways, and check that both reach the same likelihood.

    The rival is L-BFGS-B, started from the Yule-Walker estimates. Our fit is timed after each of
    its iterations, so that both sides meet the same load on the machine.
    """
    grid = SINAR.from_parameters(ALPHA, 1.0).sample((50, 50), random_state=0)
    start, rows = SINAR(method="yule-walker").fit(grid), grid.tolist()
    ours: list[tuple[float, Any]] = []
    both_seconds, rival = timed(
        lambda: minimize(
            lambda theta: -triple_sum_loglik(theta, rows),
            [*start.alpha_, start.lambda_],
            method="L-BFGS-B",
            bounds=[(0, 0.999)] * 3 + [(1e-6, None)],
            callback=lambda _: ours.append(timed(lambda: SINAR().fit(grid))),
        )
    )
    times, models = zip(*ours, strict=True)
    loglik, rival_seconds = models[0].loglik_, both_seconds - sum(times)
    if abs(loglik + rival.fun) > 1e-3:
        raise AssertionError(f"The log-likelihoods differ: {loglik} and {-rival.fun}.")
    seconds, peak = float(np.median(times)), measure(lambda: SINAR().fit(grid), 1).megabytes
    return Comparison(seconds, rival_seconds, loglik, -rival.fun, rival.nfev, peak)


def time_sizes() -> dict[str, float]:
    """Return the seconds that large lattices and large counts take. Fits include the errors."""
    small_counts = SINAR.from_parameters(ALPHA, 1.0)
    seconds, large = timed(lambda: small_counts.sample((1000, 1000), random_state=0))
    outlier = large[:100, :100].copy()
    outlier[50, 50] = 5000
    grids = {
        "1000 x 1000": large,
        "100 x 100, counts near 500": SINAR.from_parameters(ALPHA, 100).sample(
            (100, 100), random_state=0
        ),
        "100 x 100, one outlier of 5,000": outlier,
    }
    found = {"simulate 1000 x 1000": seconds}
    for name, grid in grids.items():
        found[f"fit {name}"], table = timed(lambda grid=grid: SINAR().fit(grid).summary())
        if not np.isfinite(table.attrs["loglik"]):
            raise AssertionError(f"The log-likelihood of {name} is not finite.")
    return found


if __name__ == "__main__":
    result = compare_with_scipy()
    print(
        f"50 x 50: skcount {result.seconds:.4f} s, scipy {result.rival_seconds:.2f} s in "
        f"{result.rival_evaluations} evaluations: {result.rival_seconds / result.seconds:.0f}x"
    )
    print(f"log-likelihoods: {result.loglik:.6f} and {result.rival_loglik:.6f}")
    for work, seconds in time_sizes().items():
        print(f"{work}: {seconds:.2f} s")
