"""What the four panel studies share: draw many panels from a model, and fit each of them."""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning

from skcount import Neighbors

LINKS = {"chain": np.eye(3, k=-1), "all": 1 - np.eye(3)}


def read_replications(description: str, quick: int, full: int) -> int:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "--full", action="store_true", help=f"the paper's {full} replications, not {quick}"
    )
    # Some short panels have no finite estimate. They stay in the averages, as nothing in the
    # papers says that they were left out.
    warnings.simplefilter("ignore", ConvergenceWarning)
    return full if parser.parse_args().full else quick


def draw_panels(truth, n_rows: int, replications: int) -> np.ndarray:
    """Return panels (replications, rows, sites) that start from a history of zeros."""
    paths = truth.sample(range(1, n_rows + 1), n_paths=replications, random_state=n_rows)
    return paths.to_numpy().reshape(replications, n_rows, -1)


def squared_errors(truth, panels: np.ndarray, **params) -> np.ndarray:
    """Return |estimate - truth|² for each panel.

    Each site has its own likelihood, so unlinked copies of the graph fit all panels in one call.
    """
    copies = sparse.kron(sparse.eye_array(len(panels)), LINKS[truth.neighbors])
    model = truth.clone().set_params(neighbors=Neighbors.from_matrix(copies), **params)
    found = _parameters(model.fit(np.hstack(panels))).reshape(len(panels), -1)
    return ((found - _parameters(truth).ravel()) ** 2).sum(axis=1)


def describe(errors: np.ndarray) -> dict[str, float]:
    return {
        "mean": errors.mean(),
        "its error": errors.std(ddof=1) / len(errors) ** 0.5,
        "median": np.median(errors),
    }


def consistency(truth, lengths, replications: int, **params) -> pd.DataFrame:
    """Return the squared error of the estimates for each number of rows T."""
    rows = {
        n_rows: describe(squared_errors(truth, draw_panels(truth, n_rows, replications), **params))
        for n_rows in lengths
    }
    return pd.DataFrame(rows).T.rename_axis("T")


def place_printed_fit(truth, printed: pd.DataFrame, n_rows: int, replications: int) -> str:
    """Say where the one fit that a paper prints falls among ours."""
    theirs = ((printed - truth.coef_) ** 2).to_numpy().sum()
    ours = squared_errors(truth, draw_panels(truth, n_rows, replications))
    return (
        f"The paper's one printed fit, at T = {n_rows}, has a squared error of {theirs:.4f}. Our "
        f"median is {np.median(ours):.4f}, and {np.mean(ours < theirs):.0%} of our fits are closer."
    )


def _parameters(model) -> np.ndarray:
    spread = {"sigma2": model.sigma2_} if hasattr(model, "sigma2_") else {}
    return model.coef_.assign(**spread).to_numpy()
