"""Time skcount against its rivals in one run.

    python benchmarks/speed.py DATA [WORK ...]

DATA holds the panels `flu_bybw` and `chickenpox_hungary`. skcount runs on one core, and its times
include reading the input and computing standard errors.
"""

import argparse
from functools import partial
from pathlib import Path
from typing import NamedTuple

import lattice_speed
import numpy as np
import pandas as pd
from measure import Run, alternate, measure, timed
from panels import read_panel
from rivals import glms, r
from scipy.special import expit
from scipy.stats import binom, nbinom, poisson

import skcount

N_SITES, N_ROWS, N_TERMS = 1000, 500, 8
N_ORIGINS, RIVAL_ORIGINS = 104, 20


class Race(NamedTuple):
    ours: Run
    rival: str
    rival_seconds: float
    rival_megabytes: float


def same_likelihood(ours: float, theirs: float, tolerance: float = 0.01) -> None:
    if not abs(ours - theirs) <= tolerance:
        raise AssertionError(f"The log-likelihoods differ: {ours} and {theirs}.")


def regression(data: Path, pooling: str, n_trials: int | None = None) -> Race:
    """Fit a ready design: an intercept and seven features."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(N_SITES, N_ROWS, N_TERMS - 1))
    eta = (n_trials is None) + np.einsum("stk,sk->st", X, rng.normal(0.1, 0.1, X.shape[::2]))
    y = 1.0 * (rng.poisson(np.exp(eta)) if n_trials is None else rng.binomial(n_trials, expit(eta)))
    table = pd.DataFrame(X.reshape(y.size, -1)).add_prefix("x")
    table["site"] = np.repeat(np.arange(N_SITES), N_ROWS)
    if n_trials is None:
        model = skcount.PoissonCARRegressor(pooling=pooling)
    else:
        model = skcount.BinomialCARRegressor(pooling=pooling, n_trials=n_trials)
    rivals = glms.installed()
    if pooling == "global":
        X, y = X.reshape(1, y.size, -1), y.reshape(1, -1)
        rivals = {name: fit for name, fit in rivals.items() if "statsmodels" not in name}

    def loop(fit, n_sites: int = N_SITES) -> np.ndarray:
        return np.array([fit(*site, n_trials) for site in zip(X[:n_sites], y, strict=False)])

    trials = {
        name: min(timed(partial(loop, fit, 50))[0] for _ in range(3))
        for name, fit in rivals.items()
    }
    name = min(trials, key=trials.get)
    slower = (f"{other} {seconds / trials[name]:.1f}" for other, seconds in trials.items())
    print("  the rivals' times, relative to the fastest:", ", ".join(slower))
    ours, theirs = alternate(lambda: model.fit(table, y.ravel()), partial(loop, rivals[name]))
    eta = theirs.result[:, :1] + np.einsum("stk,sk->st", X, theirs.result[:, 1:])
    law = poisson(np.exp(eta)) if n_trials is None else binom(n_trials, expit(eta))
    same_likelihood(model.loglik_, law.logpmf(y).sum())
    return Race(ours, name, theirs.seconds, theirs.megabytes)


def lognormal(data: Path) -> Race:
    panel = read_panel(data / "chickenpox_hungary")
    model = skcount.PoissonLognormalCARForecaster(neighbors="chain", aggregate=None, pooling="site")
    ours, theirs = measure(lambda: model.fit(panel.counts)), r.lme4(panel)
    same_likelihood(model.loglik_, theirs.loglik)
    return Race(ours, "lme4 glmer", theirs.seconds, theirs.megabytes)


def pooled_model(panel) -> skcount.EndemicEpidemicForecaster:
    return skcount.EndemicEpidemicForecaster(
        neighbors=panel.neighbors, season={52: 3}, exposure=panel.population, pooling="global"
    )


def endemic_epidemic(data: Path) -> Race:
    panel = read_panel(data / "flu_bybw")
    ours = measure(lambda: pooled_model(panel).fit(panel.counts))
    theirs = min(r.hhh4(panel, "pooled", 52, len(panel.counts), "fit") for _ in range(3))
    same_likelihood(ours.result.loglik_, theirs.loglik)
    return Race(ours, "hhh4", theirs.seconds, theirs.megabytes)


def site_effects(data: Path) -> dict[str, Race]:
    """Ours are independent and hhh4's correlated, and the weights are normalised differently."""
    panel = read_panel(data / "flu_bybw")
    counts, size = panel.counts, np.log(panel.population)
    X = pd.concat({"size": counts * 0 + size}, axis=1)
    model = skcount.EndemicEpidemicForecaster(
        neighbors=panel.neighbors.power_law(),
        season={52: 3},
        trend=1,
        exposure=panel.population,
        endemic_terms=["season", "trend"],
        own_terms=["season_1"],
        neighbor_terms=["season_1", "size"],
    )
    ours = measure(lambda: model.fit(counts, X), repeats=3)
    search = measure(
        lambda: skcount.AutoCountForecaster(panel.neighbors, 52).fit(counts), repeats=1
    )
    theirs = r.hhh4(panel, "third", 52, len(counts), "fit")
    rival = "hhh4, third specification", theirs.seconds, theirs.megabytes
    return {"site effects": Race(ours, *rival), "automatic search": Race(search, *rival)}


def rolling(data: Path) -> Race:
    """hhh4 runs the first 20 origins, which have the fewest rows, and its time is scaled up."""
    panel = read_panel(data / "flu_bybw")
    start = len(panel.counts) - N_ORIGINS
    ours = measure(
        lambda: skcount.backtest(pooled_model(panel), panel.counts, start=start, progress=False), 2
    )
    shorter = panel._replace(counts=panel.counts.iloc[: start + RIVAL_ORIGINS])
    theirs = r.hhh4(shorter, "pooled", 52, start, "rolling")
    law = nbinom(1 / theirs.dispersion, 1 / (1 + theirs.dispersion * theirs.mean))
    scores = ours.result.scores["log_score"][: theirs.mean.size]
    same_likelihood(-scores.sum(), law.logpmf(shorter.counts.iloc[start:]).sum(), 0.1)
    return Race(ours, "oneStepAhead", theirs.seconds * N_ORIGINS / RIVAL_ORIGINS, theirs.megabytes)


def sinar(data: Path) -> Race:
    found = lattice_speed.compare_with_scipy()
    return Race(Run(found.seconds, found.megabytes, None), "scipy", found.rival_seconds, np.nan)


WORKS = {
    "poisson-by-site": partial(regression, pooling="site"),
    "binomial-by-site": partial(regression, pooling="site", n_trials=10),
    "poisson-pooled": partial(regression, pooling="global"),
    "lognormal": lognormal,
    "endemic-epidemic": endemic_epidemic,
    "site-effects": site_effects,
    "backtest": rolling,
    "sinar": sinar,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder of panels")
    parser.add_argument("works", nargs="*", help=f"some of {', '.join(WORKS)}; by default all")
    arguments = parser.parse_args()
    for work in arguments.works or WORKS:
        try:
            found = WORKS[work](arguments.data)
        except r.Unavailable as reason:
            print(f"{work} is skipped: {reason}")
            continue
        for name, race in (found if isinstance(found, dict) else {work: found}).items():
            memory = "" if np.isnan(race.rival_megabytes) else f", {race.rival_megabytes:.0f} MB"
            print(
                f"{name:17} {race.rival_seconds / race.ours.seconds:6.1f}x   "
                f"skcount {race.ours.seconds:.3f} s, {race.ours.megabytes:.0f} MB   "
                f"{race.rival} {race.rival_seconds:.3f} s{memory}",
                flush=True,
            )


if __name__ == "__main__":
    main()
