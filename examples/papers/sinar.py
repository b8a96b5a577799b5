"""Rerun Table 1 and the yeast fit of Ghodsi's paper on maximum likelihood for SINAR(1,1).

Only the table's means are shown beside ours. Its SDs are all near 1e-17 and its RMSEs equal the
size of the bias, which is what averaging the estimates before taking their spread would give.
"""

import argparse

import numpy as np
import pandas as pd

from skcount import SINAR
from skcount.datasets import load_yeast

TERMS = ["alpha1", "alpha2", "alpha3", "lambda"]
METHODS = {"CML": "cml", "YW": "yule-walker"}
SETS = {"i": (0.4, 0.3, 0.1, 1.0), "ii": (0.2, 0.2, 0.5, 1.0), "iii": (0.1, 0.1, 0.1, 1.0)}
PRINTED_MEANS = {
    ("i", 15): {"CML": (0.3920, 0.2846, 0.1164, 1.0319), "YW": (0.3678, 0.2751, 0.0873, 1.3401)},
    ("i", 30): {"CML": (0.3975, 0.2989, 0.1009, 1.0156), "YW": (0.3906, 0.2993, 0.0846, 1.1246)},
    ("i", 50): {"CML": (0.3997, 0.3012, 0.0966, 1.0119), "YW": (0.3958, 0.3021, 0.0868, 1.0753)},
    ("ii", 15): {"CML": (0.1944, 0.1890, 0.4940, 1.1929), "YW": (0.2231, 0.2158, 0.3817, 1.7546)},
    ("ii", 30): {"CML": (0.1953, 0.1965, 0.4998, 1.0816), "YW": (0.2117, 0.2129, 0.4406, 1.3330)},
    ("ii", 50): {"CML": (0.1984, 0.1988, 0.5003, 1.0213), "YW": (0.2088, 0.2095, 0.4646, 1.1635)},
    ("iii", 15): {"CML": (0.1030, 0.1096, 0.1100, 0.9694), "YW": (0.0970, 0.1000, 0.0950, 1.0149)},
    ("iii", 30): {"CML": (0.0974, 0.1042, 0.0979, 1.0031), "YW": (0.0950, 0.1017, 0.0910, 1.0196)},
    ("iii", 50): {"CML": (0.0989, 0.0998, 0.0997, 1.0022), "YW": (0.0971, 0.0984, 0.0957, 1.0128)},
}
PRINTED_YEAST = {"CML": (0.040, 0.013, 0, 4.427), "YW": (0.077, 0.044, 0, 4.114)}


def estimate(grid: np.ndarray, method: str) -> np.ndarray:
    model = SINAR(method=METHODS[method]).fit(grid)
    return np.append(model.alpha_, model.lambda_)


def simulation_study(replications: int) -> pd.DataFrame:
    tables = {}
    for seed, ((name, size), printed) in enumerate(PRINTED_MEANS.items()):
        truth = np.array(SETS[name])
        model = SINAR.from_parameters(truth[:3], truth[3])
        grids = model.sample((size, size), replications, random_state=seed)
        for method in METHODS:
            found = np.array([estimate(grid, method) for grid in grids])
            columns = {
                "true": truth,
                "paper's mean": printed[method],
                "mean": found.mean(axis=0),
                "bias": found.mean(axis=0) - truth,
                "SD": found.std(axis=0, ddof=1),
                "RMSE": np.sqrt(((found - truth) ** 2).mean(axis=0)),
            }
            tables[name, f"{size} x {size}", method] = pd.DataFrame(columns, index=TERMS)
    return pd.concat(tables, names=["set", "size", "method", "term"])


def yeast_fits() -> pd.DataFrame:
    rows = {}
    for method in METHODS:
        rows[method, "paper"] = PRINTED_YEAST[method]
        rows[method, "skcount"] = estimate(load_yeast().counts, method)
    return pd.DataFrame(rows, index=TERMS).T


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="the paper's 300 replications, not 100")
    replications = 300 if parser.parse_args().full else 100
    print(f"Table 1, from {replications} replications")
    print(simulation_study(replications).round(4).to_string())
    print("\nStudent's yeast counts")
    print(yeast_fits().round(4).to_string())
    print("The paper's Yule-Walker figures do not follow from its formulas on Student's table.")
