"""Time twelve exact steps of the binomial chain on five rain gauges (32,768 states).

OMP_NUM_THREADS=1 python benchmarks/chain_speed.py DATA_FOLDER
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from measure import Run, measure

from skcount import BinomialCARForecaster

N_STEPS = 12


def time_exact_steps(data_folder: Path | str, repeats: int = 5) -> dict[str, Run]:
    """Return the cost of forecasting steps 1 to 12, and of the joint law at step 12."""
    path = Path(data_folder) / "rainy_days_lake_erie" / "counts.csv"
    model = BinomialCARForecaster(
        n_trials=7, neighbors="all", aggregate=None, initial="zero", pooling="site", engine="exact"
    ).fit(pd.read_csv(path, index_col="time", parse_dates=True))
    if not np.allclose(model.predict([N_STEPS]).iloc[0], model.markov_chain().mean(N_STEPS)):
        raise AssertionError("The forecast and the joint law disagree.")
    return {
        "predict": measure(lambda: model.predict(range(1, N_STEPS + 1)), repeats),
        "joint law": measure(lambda: model.markov_chain().law(N_STEPS), repeats),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data_folder", type=Path, help="the folder with rainy_days_lake_erie")
    for work, cost in time_exact_steps(parser.parse_args().data_folder).items():
        print(f"{work}: {cost.seconds:.2f} s, {cost.megabytes:.0f} MB")
