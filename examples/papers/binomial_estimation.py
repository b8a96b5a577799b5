"""Rerun the consistency study of Kharin and Zhurak's paper on binomial autoregression (2015)."""

import numpy as np
import pandas as pd
from replicate import consistency, place_printed_fit, read_replications

from skcount import BinomialCARForecaster

MODEL = {
    "n_trials": 10,
    "neighbors": "all",
    "aggregate": None,
    "fit_intercept": False,
    "initial": "zero",
    "pooling": "site",
}
THETA = np.array([(-0.2, 0.08, -0.05), (-0.06, 0.15, -0.08), (0.01, -0.05, -0.2)])
PRINTED_FIT = np.array([(-0.17, 0.0007, 0.03), (-0.08, 0.14, -0.05), (0.03, -0.03, -0.29)])


def by_term(matrix: np.ndarray) -> pd.DataFrame:
    """Turn the paper's rows, in site order, into the own lag and then the other sites' lags."""
    rows = [(row[site], *np.delete(row, site)) for site, row in enumerate(matrix)]
    return pd.DataFrame(rows, columns=["lag1", "neighbors_1_lag1", "neighbors_2_lag1"])


if __name__ == "__main__":
    replications = read_replications(__doc__, quick=500, full=1000)
    truth = BinomialCARForecaster.from_coefficients(by_term(THETA), **MODEL)
    table = consistency(truth, range(20, 301, 20), replications)
    information = truth.fisher_information()
    limit = sum(np.trace(np.linalg.inv(information.loc[site])) for site in range(3))
    table["trace(G⁻¹) / T"] = limit / table.index
    print(f"Squared error of the estimates, from {replications} replications")
    print("The paper has only a plot. The last column is what the Fisher information G predicts.")
    print(table.round(4).to_string())
    print(place_printed_fit(truth, by_term(PRINTED_FIT), 50, replications))
