"""Search neighbour structures by cross-validation, at several horizons."""

import pandas as pd
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from skcount import NegativeBinomialCARRegressor, Neighbors, PanelLags, PanelSplit, to_long
from skcount.datasets import load_measles
from skcount.metrics import scorer

data = load_measles(n_sites=40)
table = to_long(data.counts[-416:])
near = Neighbors.from_coordinates(data.coordinates, k=4, symmetric=True)
structures = {
    "none": None,
    "4 nearest": near,
    "two steps": near.order(2),
    "power law": near.power_law(decay=2),
    "within 50 km": Neighbors.from_coordinates(data.coordinates, radius=50),
    "4 nearest, and all": [near, "all"],  # a list gives each structure its own coefficient
}

# A longer horizon is a harder task, not a worse setting, so each gets a search of its own.
scores = pd.DataFrame(index=list(structures)).rename_axis(columns="weeks ahead")
for horizon in (1, 4, 8):
    lags = PanelLags(lags=2, season=52.18, horizon=horizon)
    search = GridSearchCV(
        make_pipeline(lags, NegativeBinomialCARRegressor()),
        {"panellags__neighbors": list(structures.values())},
        cv=PanelSplit(n_splits=3, test_size=52),
        scoring=scorer("log_score"),
        refit=False,
    ).fit(table, table["count"])
    scores[horizon] = -search.cv_results_["mean_test_score"]

print("Cross-validated log score (lower is better)", scores.round(4), sep="\n")
print("\nThe best structure", scores.idxmin().to_string(), sep="\n")
