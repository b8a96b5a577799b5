"""Measure how time and memory grow with the panel, and what a second core gives.

python benchmarks/scale.py
"""

from functools import partial

import numpy as np
import pandas as pd
from measure import measure

import skcount
from skcount.datasets import load_measles

FULL, FEWER_SITES, FEWER_ROWS = (10_000, 1_000), (1_000, 1_000), (10_000, 100)


def simulate(n_sites: int, n_rows: int) -> tuple[pd.DataFrame, skcount.Neighbors]:
    rng, grid = np.random.default_rng(0), skcount.Neighbors.grid(n_sites // 50, 50)
    terms = {
        "intercept": rng.normal(0.5, 0.2, n_sites),
        "log1p_lag1": rng.normal(0.4, 0.05, n_sites),
    }
    model = skcount.NegativeBinomialCARForecaster.from_coefficients(
        terms | {"log1p_neighbors_lag1": 0.2, "dispersion": 0.2}, neighbors=grid
    )
    return model.sample(range(1, n_rows + 1), n_paths=1, random_state=0).loc[0], grid


def regressor(
    counts: pd.DataFrame, grid: skcount.Neighbors, pooling: str, n_jobs: int | None = None
):
    table = skcount.to_long(counts)
    X = skcount.PanelLags(neighbors=grid).fit_transform(table)
    return partial(
        skcount.PoissonCARRegressor(pooling=pooling, n_jobs=n_jobs).fit, X, table["count"]
    )


def backtest(
    counts: pd.DataFrame, grid: skcount.Neighbors, n_origins: int = 3, n_jobs: int | None = None
):
    model, start = skcount.NegativeBinomialCARForecaster(neighbors=grid), len(counts) - n_origins
    return partial(skcount.backtest, model, counts, start=start, progress=False, n_jobs=n_jobs)


def growth() -> None:
    panels = {shape: simulate(*shape) for shape in (FULL, FEWER_SITES, FEWER_ROWS)}
    works = {
        f"regressor, {p}": partial(regressor, pooling=p) for p in ("site", "partial", "global")
    }
    for name, work in (works | {"backtest": backtest}).items():
        full, *smaller = (measure(work(*panel), repeats=2) for panel in panels.values())
        ratios = [
            f"10x the {axis}: {full.seconds / run.seconds:.1f}x time, "
            f"{full.megabytes / run.megabytes:.1f}x memory"
            for axis, run in zip(("sites", "rows"), smaller, strict=True)
        ]
        print(
            f"{name:19} {full.seconds:.1f} s, {full.megabytes:.0f} MB;",
            "; ".join(ratios),
            flush=True,
        )


def all_measles() -> None:
    data = load_measles()
    near = skcount.Neighbors.from_coordinates(data.coordinates, k=4)
    model = skcount.NegativeBinomialCARForecaster(lags=2, neighbors=near, season=52.18)
    run = measure(lambda: model.fit(data.counts).predict_quantiles([1, 2, 3, 4]), repeats=1)
    print(f"all measles, fit and four-week quantiles: {run.seconds:.1f} s, {run.megabytes:.0f} MB")


def two_cores() -> None:
    wide, narrow = simulate(3_000, 1_000), simulate(200, 500)
    works = {
        "sites": partial(regressor, *wide, "site"),
        "origins": partial(backtest, *narrow, 32),
        "search": lambda n: partial(
            skcount.AutoCountForecaster(narrow[1], 52, n_jobs=n).fit, narrow[0]
        ),
    }
    for name, work in works.items():
        one, two = (measure(work(n_jobs), repeats=2).seconds for n_jobs in (1, 2))
        print(f"n_jobs=2 over {name}: {one / two:.2f}x ({one:.2f} s to {two:.2f} s)", flush=True)


if __name__ == "__main__":
    all_measles()
    two_cores()
    growth()
