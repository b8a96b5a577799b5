"""Replay the US CDC's FluSight challenge, against the forecasts that were submitted to it.

    python benchmarks/flusight.py FOLDER

FOLDER holds `vintages.csv.gz` (the counts as known in each week), `truth.csv` (as finally revised)
and `wis.csv` (the submitted models' mean scores), all from cdcepi/FluSight-forecast-hub. Each week
an untuned AutoCountForecaster forecasts four weeks of hospital admissions. The score is the
weighted interval score over the hub's 23 quantiles.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits
from windows import Window, fit_automatic, predict_quantiles, quantile_loss

HUB_LEVELS = np.array([10, 25, *range(50, 951, 50), 975, 990]) / 1000
HORIZON, WEEKS_A_YEAR = 4, 52.18


def submitted_scores(folder: Path) -> pd.DataFrame:
    """Return each model's mean score by week, over the forecasts that every model made."""
    scores = pd.read_csv(folder / "wis.csv", parse_dates=["reference_date"])
    by_model = scores.set_index(["reference_date", "horizon", "model"])["wis"].unstack("model")
    return by_model.dropna().groupby(level="reference_date").mean()


def score_week(week: pd.Timestamp, vintage: pd.DataFrame, truth: pd.DataFrame) -> float:
    """Return skcount's mean score for one week and the three after it."""
    history = vintage.set_index(["time", "site"])["count"].unstack("site").round()
    history = history.reindex(
        pd.date_range(history.index[0], week, freq="7D", inclusive="left")
    ).reset_index(drop=True)
    window = Window(history, HORIZON, (WEEKS_A_YEAR,), levels=HUB_LEVELS)
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        quantiles = predict_quantiles(fit_automatic(window), window)
    targets = pd.date_range(week, periods=HORIZON, freq="7D")
    observed = truth.reindex(index=targets, columns=history.columns).to_numpy(float)
    return float(np.nanmean(quantile_loss(observed, quantiles, HUB_LEVELS)))


def season_of(week: pd.Timestamp) -> str:
    first_year = week.year - (week.month < 8)
    return f"{first_year}-{(first_year + 1) % 100:02}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="the folder of the hub's files")
    parser.add_argument("--every", type=int, default=1, help="score only every n-th week")
    parser.add_argument("--processes", type=int, default=1, help="how many share the weeks")
    options = parser.parse_args()
    truth = pd.read_csv(options.folder / "truth.csv", index_col="time", parse_dates=True)
    dates = ["reference_date", "time"]
    vintages = pd.read_csv(options.folder / "vintages.csv.gz", parse_dates=dates)
    submitted = submitted_scores(options.folder).iloc[:: options.every]
    ours = Parallel(options.processes)(
        delayed(score_week)(week, vintages[vintages["reference_date"] == week], truth)
        for week in submitted.index
    )
    seasons = submitted.assign(skcount=ours).groupby(season_of).mean().rename_axis("season")
    ratios = seasons[submitted.columns].rdiv(seasons["skcount"], axis=0)
    ratios.loc["geometric mean"] = np.exp(np.log(ratios).mean())
    print(f"Mean weighted interval score, over {len(submitted)} weeks")
    print(seasons.round(1).to_string())
    print(f"\nskcount's score over each model's\n{ratios.round(3).to_string()}")


if __name__ == "__main__":
    main()
