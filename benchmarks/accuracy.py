"""Score skcount and its rivals on the same rows of real panels.

    python benchmarks/accuracy.py DATA

DATA holds a folder for each panel, and `hhh4.csv` with each panel's period, training length, last
row, and hhh4's recorded scores. Each model is fitted once, on the training rows, and forecasts
every later row with its parameters fixed.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from panels import Panel, read_panel
from rivals import baselines, r

import skcount
from skcount import metrics
from skcount.core.families import NegativeBinomial
from skcount.core.laws import Mixture

SCORES = ["log_score", "rps"]


def models(panel: Panel, period: float) -> dict:
    """Return the automatic forecaster, and each single model with the same plain design."""
    design = {"lags": 2, "neighbors": panel.neighbors, "season": {period: 2}, "random_state": 0}
    return {
        "AutoCountForecaster": skcount.AutoCountForecaster(panel.neighbors, period, random_state=0),
        "endemic-epidemic": skcount.EndemicEpidemicForecaster(**design),
        "negative binomial": skcount.NegativeBinomialCARForecaster(**design),
        "Poisson-lognormal": skcount.PoissonLognormalCARForecaster(**design),
        "Poisson": skcount.PoissonCARForecaster(**design),
    }


def score(counts: np.ndarray, mean: np.ndarray, dispersion: np.ndarray | float) -> pd.Series:
    """Score a rival's negative binomial forecasts."""
    forecast = Mixture.exact(NegativeBinomial(), np.log(mean), np.log(dispersion))
    functions = metrics.log_score, metrics.ranked_probability_score
    return pd.Series([function(counts.ravel(), forecast) for function in functions], SCORES)


def one_step(panel: Panel, period: float, train: int, timeout: float) -> pd.DataFrame:
    """Return every model's mean scores, one step ahead."""
    test, found = panel.counts.to_numpy(float)[train:], {}
    for name, model in models(panel, period).items():
        result = skcount.backtest(model, panel.counts, start=train, refit=False, progress=False)
        found[name] = result.summary().loc[1, SCORES]
    found["gradient boosting"] = score(test, *baselines.boosting(panel, period, train))
    found["seasonal average"] = score(test, *baselines.seasonal_average(panel, period, train))
    runs = []
    for specification in ("first", "second", "third") if timeout else ():
        try:
            run = r.hhh4(panel, specification, period, train, "forecast", timeout)
            runs.append(score(test, run.mean, run.dispersion))
        except r.Unavailable as reason:
            print(f"  hhh4's {specification} specification is skipped: {reason}")
    if runs:
        found["hhh4, best of this run"] = pd.DataFrame(runs).min()
    return pd.DataFrame(found).T


def further_ahead(panel: Panel, period: float, train: int) -> pd.DataFrame:
    """Return the automatic forecaster's calibration, and its RPS over the seasonal average's."""
    model = models(panel, period)["AutoCountForecaster"]
    result = skcount.backtest(
        model, panel.counts, start=train, horizons=[1, 4, 12], refit=False, n_jobs=-1
    )
    table, test = result.summary(), panel.counts.to_numpy(float)[train:]
    mean, dispersion = baselines.seasonal_average(panel, period, train)
    baseline = [score(test[h - 1 :], mean[h - 1 :], dispersion)["rps"] for h in table.index]
    largest = result.scores.groupby("horizon")["predicted"].max() / np.nanmax(panel.counts)
    return table[["pit_50", "pit_90"]].assign(rps_ratio=table["rps"] / baseline, largest=largest)


def geometric_mean(table: pd.DataFrame) -> pd.DataFrame:
    return np.exp(np.log(table).groupby(level=1, sort=False).mean())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder of panels")
    parser.add_argument("--timeout", type=float, default=180, help="for one hhh4 run; 0 skips R")
    parser.add_argument("--one-step", action="store_true", help="skip the longer horizons")
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", "The forecast explodes|Site .* coefficient")
    ratios, ahead = {}, {}
    for name, row in pd.read_csv(arguments.data / "hhh4.csv", index_col=0).iterrows():
        print(name, flush=True)
        panel, train = read_panel(arguments.data / name), int(row["train"])
        panel = panel._replace(counts=panel.counts.iloc[: int(row["last"])])
        scores = one_step(panel, row["period"], train, arguments.timeout)
        ratios[name] = scores / row[SCORES]
        print(scores.join(ratios[name], rsuffix="_ratio").round(4), end="\n\n", flush=True)
        if not arguments.one_step:
            ahead[name] = further_ahead(panel, row["period"], train)
    print("Geometric means of the ratios to hhh4's recorded scores")
    print(geometric_mean(pd.concat(ratios)).round(4))
    if ahead:
        print("\nAutoCountForecaster by horizon: PIT coverage, RPS over the seasonal average's,")
        print("and the largest mean forecast over the largest count")
        print(pd.concat(ahead).round(3), geometric_mean(pd.concat(ahead))[["rps_ratio"]], sep="\n")


if __name__ == "__main__":
    main()
