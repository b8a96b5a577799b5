"""The coverage of 90% intervals from 30 rows and ten terms, with and without drawn parameters.

    python benchmarks/short_series.py [--series N]

Each series follows the model that is fitted to it, with an intercept, a lag and eight covariates.
Coverage is through the randomized PIT, over steps 1 to 3.
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import skcount

N_ROWS, STEPS, N_COVARIATES, LEVEL = 30, [1, 2, 3], 8, 10
CASES = [
    ("PoissonCARForecaster", 0.0),
    ("NegativeBinomialCARForecaster", 0.1),
    ("NegativeBinomialCARForecaster", 0.3),
    ("NegativeBinomialCARForecaster", 1.0),
    ("PoissonLognormalCARForecaster", 0.2),
    ("BinomialCARForecaster", 0.0),
    ("EndemicEpidemicForecaster", 0.1),
]


def simulate(name: str, dispersion: float, n_series: int) -> tuple[np.ndarray, pd.DataFrame]:
    rng, n_times = np.random.default_rng(0), N_ROWS + len(STEPS)
    covariates = rng.normal(size=(n_times, n_series, N_COVARIATES))
    effects = (covariates * rng.normal(0, 0.15, covariates.shape[1:])).sum(axis=2)
    counts = [np.full(n_series, LEVEL)]
    for effect in effects:
        counts.append(draw(name, dispersion, counts[-1], effect, rng))
    columns = {f"x{k}": pd.DataFrame(covariates[..., k]) for k in range(N_COVARIATES)}
    return np.array(counts[1:], dtype=float), pd.concat(columns, axis=1)


def draw(name: str, dispersion: float, last: np.ndarray, effect: np.ndarray, rng) -> np.ndarray:
    if name.startswith("Binomial"):
        return rng.binomial(2 * LEVEL, 1 / (1 + np.exp(-0.05 * (last - LEVEL) - effect)))
    mean = LEVEL**0.7 * (1 + last) ** 0.3 * np.exp(effect)
    if name.startswith("Endemic"):
        mean = 0.7 * LEVEL * np.exp(effect) + 0.3 * last
    if "Lognormal" in name:
        return rng.poisson(mean * rng.lognormal(0, np.sqrt(dispersion), len(last)))
    noise = rng.gamma(1 / dispersion, dispersion, len(last)) if dispersion else 1
    return rng.poisson(mean * noise)


def coverage(name: str, y: np.ndarray, X: pd.DataFrame, uncertain: bool) -> float:
    trials = {"n_trials": 2 * LEVEL} if name.startswith("Binomial") else {}
    model = getattr(skcount, name)(pooling="site", random_state=0, **trials)
    model.set_params(parameter_uncertainty=uncertain).fit(pd.DataFrame(y[:N_ROWS]), X)
    forecast = model.predict_proba(STEPS)
    low, high = (forecast.cdf(y[N_ROWS:] + shift).to_numpy() for shift in (-1, 0))
    inside = high.clip(0.05, 0.95) - low.clip(0.05, 0.95)
    return float(np.mean(inside / np.maximum(high - low, 1e-300)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--series", type=int, default=2_000, help="how many to simulate")
    n_series = parser.parse_args().series
    warnings.simplefilter("ignore", UserWarning)  # Some of so many short series fit badly.
    for name, dispersion in CASES:
        y, X = simulate(name, dispersion, n_series)
        fixed, drawn = (coverage(name, y, X, uncertain) for uncertain in (False, True))
        print(
            f"{name}, dispersion {dispersion:g}: {fixed:.1%} fixed, {drawn:.1%} drawn", flush=True
        )


if __name__ == "__main__":
    main()
