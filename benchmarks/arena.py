"""Score one untuned AutoCountForecaster several steps ahead, against three rivals.

    python benchmarks/arena.py DATA [PANEL ...]

`arena_tasks.csv` gives each panel's periods, horizon and windows, and the rivals' recorded losses.
The last window ends at the panel's last row, and the model is fitted afresh for each. The loss is
the quantile loss of the deciles over the sum of the counts. Every contestant runs on one thread,
and times are CPU seconds for one window's fit and deciles.
"""

import argparse
import sys
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
from measure import cpu_timed
from threadpoolctl import threadpool_limits
from windows import Window, fit_automatic, predict_quantiles, quantile_loss

from skcount import metrics

TASKS = Path(__file__).with_name("arena_tasks.csv")
ADAPTERS = {
    "chronos2": "rivals.chronos2",
    "lightgbm": "rivals.lightgbm_pipeline",
    "seasonal": "rivals.seasonal_quantiles",
}


def read_table(path: Path, dates: bool) -> pd.DataFrame:
    """Read a wide table, indexed by its dates if they are wanted and it has any, or by row."""
    table = pd.read_csv(path, index_col="time").astype(float)
    if dates and not pd.api.types.is_integer_dtype(table.index):
        return table.set_axis(pd.to_datetime(table.index))
    return table.reset_index(drop=True)


def windows(task: pd.Series, options: argparse.Namespace) -> Iterator[tuple[Window, pd.DataFrame]]:
    """Yield each window of a task, the latest first, with the counts that followed it."""
    folder, horizon = options.data / task.name, int(task["horizon"])
    counts, edges, covariates = read_table(folder / "counts.csv", options.dates), None, None
    if (folder / "edges.csv").exists():
        edges = pd.read_csv(folder / "edges.csv", dtype=str)
    if options.promotions:
        # The file has no entry for a day on which the shop was closed, and those are not scored.
        promotions = read_table(folder / "promotion.csv", options.dates).fillna(0)
        covariates = pd.concat({"promotion": promotions}, axis=1)
    periods = tuple(map(float, task["periods"].split()))
    for back in range(1 if options.last_window else task["n_windows"]):
        end = len(counts) - back * task["spacing"]
        planned = None if covariates is None else covariates.iloc[:end]
        window = Window(counts.iloc[: end - horizon], horizon, periods, edges, planned)
        yield window, counts.iloc[end - horizon : end]


def run(name: str, window: Window):
    """Return a contestant's quantiles, and for skcount the fitted model too."""
    if name in ADAPTERS:
        return import_module(ADAPTERS[name]).forecast(window), None
    model = fit_automatic(window)
    return predict_quantiles(model, window), model


@cache
def warm_up(name: str) -> None:
    """Make one small forecast, so that imports and the loading of weights are not timed."""
    counts = np.random.default_rng(0).poisson(5.0, (60, 3))
    run(name, Window(pd.DataFrame(counts, columns=list("abc"), dtype=float), 2, (7.0,)))


def n_covered(model, observed: pd.DataFrame) -> float:
    """Return how many counts of the last step have a randomized PIT between 0.05 and 0.95.

    This is the mean over the randomization, so no seed enters. Whole-number intervals would not
    do, since they cover more than they claim when the counts are small.
    """
    last = observed.tail(1)
    n_known = int(last.count().sum())
    if not n_known:
        return 0.0
    density = metrics.pit_histogram(last, model.predict_proba([len(observed)]), bins=20)
    return n_known * density[1:-1].sum() / 20


def score(name: str, task: pd.Series, options: argparse.Namespace) -> dict[str, float]:
    """Return a contestant's loss and seconds on a panel, and for skcount its coverage."""
    warnings.simplefilter("ignore")
    warm_up(name)
    rows = []
    with threadpool_limits(1):
        for window, observed in windows(task, options):
            if options.dates and name == "skcount":
                window = window._replace(periods=())
            seconds, (quantiles, model) = cpu_timed(run, name, window)
            rows.append(
                {
                    "loss": np.nansum(quantile_loss(observed.to_numpy(), quantiles, window.levels)),
                    "counts": observed.sum().sum(),
                    "seconds": seconds,
                    "covered": np.nan if model is None else n_covered(model, observed),
                    "known": observed.iloc[-1].count(),
                }
            )
    mean = pd.DataFrame(rows).mean()
    loss = mean["loss"] / mean["counts"]
    print(f"{task.name}, {name}: {loss:.5f} in {mean['seconds']:.2f} s", file=sys.stderr)
    return {"loss": loss, "seconds": mean["seconds"], "coverage": mean["covered"] / mean["known"]}


def show(title: str, values: pd.DataFrame, ratios: pd.DataFrame, digits: int) -> None:
    """Print some figures and skcount's ratios to them, with the geometric mean and the worst."""
    table = values.round(digits).join(ratios.round(3).add_prefix("over "))
    print(f"\n{title}\n{table.to_string()}")
    for rival, column in ratios.items():
        mean, worst = np.exp(np.log(column).mean()), column.idxmax()
        print(f"over {rival}: geometric mean {mean:.3f}; worst {column[worst]:.3f}, on {worst}")


def report(results: pd.DataFrame, recorded: pd.DataFrame, picture: Path | None) -> None:
    """Print the results, whose columns are (figure, contestant), beside the recorded losses."""
    losses, seconds = results["loss"], results["seconds"]
    if "skcount" not in losses:
        table = pd.concat({"recorded": recorded, "loss": losses, "seconds": seconds}, axis=1)
        print(table.round(5).to_string())
        return
    rivals = losses.drop(columns="skcount").combine_first(recorded)
    ratios = rivals.rdiv(losses["skcount"], axis=0).loc[losses.index]
    if picture is not None:
        import_module("picture").draw_ratios(ratios, picture)
    if rivals.shape[1] > 1:
        ratios["the best"] = ratios.max(axis=1)
    show("Loss", losses, ratios, digits=5)
    time_ratios = seconds.drop(columns="skcount").rdiv(seconds["skcount"], axis=0)
    show("CPU seconds a window", seconds, time_ratios, digits=2)
    print("\nCoverage of 90% intervals at the last step, through the PIT")
    print(results["coverage", "skcount"].round(3).to_string())


def read_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("data", type=Path, help="the folder of panels")
    add("panels", nargs="*", help="by default, all of arena_tasks.csv")
    add("--dates", action="store_true", help="give skcount the dates, and no season")
    add("--promotions", action="store_true", help="give skcount promotion.csv, where there is one")
    add("--run", nargs="+", default=[], choices=ADAPTERS, help="run and time these rivals too")
    add("--rivals-only", action="store_true", help="leave skcount out, to check the rivals")
    add("--last-window", action="store_true", help="quicker, but no recorded loss applies")
    add("--plot", type=Path, help="draw the ratios of the losses to this file")
    add("--processes", type=int, default=1, help="how many share the panels")
    options = parser.parse_args()
    if options.rivals_only and not options.run:
        parser.error("--rivals-only needs --run")
    return options


def main() -> None:
    options = read_options()
    tasks = pd.read_csv(TASKS, index_col="panel", dtype={"periods": str})
    if unknown := set(options.panels) - set(tasks.index):
        raise SystemExit(f"No task for {sorted(unknown)}. Choose from {', '.join(tasks.index)}.")
    panels = options.panels or list(tasks.index)
    if options.promotions:
        panels = [panel for panel in panels if (options.data / panel / "promotion.csv").exists()]
        if not panels:
            raise SystemExit("None of these panels has a promotion.csv.")
    names = options.run if options.rivals_only else ["skcount", *options.run]
    jobs = [(panel, name) for panel in panels for name in names]
    with ProcessPoolExecutor(options.processes) as pool:
        futures = [pool.submit(score, name, tasks.loc[panel], options) for panel, name in jobs]
        scores = [future.result() for future in futures]
    results = pd.DataFrame(scores, pd.MultiIndex.from_tuples(jobs)).unstack().loc[panels]
    report(results, tasks.loc[panels, [] if options.last_window else list(ADAPTERS)], options.plot)


if __name__ == "__main__":
    main()
