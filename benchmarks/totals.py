"""How often the 90% interval of a panel's total holds it, one to four steps ahead.

    python benchmarks/totals.py DATA [PANEL ...]

An untuned AutoCountForecaster forecasts from each of the last origins. It is refitted now and then,
and takes in the new rows between.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from arena import TASKS, read_table
from windows import Window, fit_automatic

PANELS = ["chickenpox_hungary", "wales_ambulance", "m5_sample"]
STEPS, REFIT_EVERY = [1, 2, 3, 4], 26


def coverage(folder: Path, periods: tuple[float, ...], n_origins: int) -> pd.Series:
    counts, edges = read_table(folder / "counts.csv", dates=False), None
    if (folder / "edges.csv").exists():
        edges = pd.read_csv(folder / "edges.csv", dtype=str)
    covered = []
    for number, origin in enumerate(len(counts) - STEPS[-1] - np.arange(n_origins)[::-1]):
        if number % REFIT_EVERY == 0:
            model = fit_automatic(Window(counts[:origin], STEPS[-1], periods, edges))
        else:
            model.update(counts[origin - 1 : origin], update_params=False)
        law = model.predict_total(STEPS)
        low, high = (law.ppf(level)["total"] for level in (0.05, 0.95))
        totals = counts.loc[low.index].sum(axis=1, skipna=False)
        covered.append(totals.between(low, high).astype(float).mask(totals.isna()).to_numpy())
    return pd.DataFrame(covered, columns=STEPS).mean()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder of panels")
    parser.add_argument("panels", nargs="*", default=PANELS, help="any of arena_tasks.csv")
    parser.add_argument("--origins", type=int, default=104, help="how many")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    tasks, rows = pd.read_csv(TASKS, index_col="panel", dtype={"periods": str}), {}
    for panel in options.panels:
        periods = tuple(map(float, tasks.loc[panel, "periods"].split()))
        rows[panel] = coverage(options.data / panel, periods, options.origins)
    print(pd.DataFrame(rows).T.rename_axis(columns="step").round(3).to_string())


if __name__ == "__main__":
    main()
