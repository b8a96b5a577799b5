"""Forecast weekly measles in twelve English cities, check the forecasts, and compare neighbours."""

import pandas as pd
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from skcount import (
    AutoCountForecaster,
    EndemicEpidemicForecaster,
    NegativeBinomialCARRegressor,
    Neighbors,
    PanelLags,
    PanelSplit,
    compare,
    to_long,
)
from skcount.datasets import load_measles
from skcount.metrics import scorer
from skcount.plotting import plot_forecast

YEAR = 52.18  # weeks

data = load_measles(n_sites=12)
counts = data.counts[-520:]  # ten years: a row for each week, a column for each city
near = Neighbors.from_coordinates(data.coordinates, k=4)

# Forecast the last eight weeks from those before.
weeks = range(1, 9)
model = AutoCountForecaster(neighbors=near, random_state=0).fit(counts[:-8], fh=weeks)
print("The models chosen, and their weights", model.weights_.round(2).to_string(), sep="\n")

london = model.predict_interval(weeks, coverage=0.9)["London"][0.9].astype(int)
london.insert(0, "mean", model.predict(weeks)["London"].round().astype(int))
print("\nLondon, with 90% intervals", london.assign(observed=counts["London"]), sep="\n")

axes = plot_forecast(model, weeks, y_true=counts, history=52)
axes[0].figure.savefig("forecast_measles.png", dpi=120)
print("\nSaved the plot as forecast_measles.png")

# Fit on eight years, then forecast from every seventh week of the last two.
plan = {"start": 416, "horizons": [1, 2, 4, 8], "step": 7, "refit": False, "progress": False}
single = EndemicEpidemicForecaster(
    lags=2, neighbors=near, season=YEAR, dispersion="mean", random_state=0
)
comparison = compare({"automatic": model, "endemic-epidemic": single}, counts, **plan)
print("\nBacktest by weeks ahead. Skill is the share of the baseline's wis that a model saves.")
print(comparison.summary()[["log_score", "wis", "skill", "coverage", "mae"]].round(2))

# Which cities help to forecast which? Each structure is tested on each of the last three years.
structures = {
    "none": None,
    "2 nearest": Neighbors.from_coordinates(data.coordinates, k=2),
    "4 nearest": near,
    "within 100 km": Neighbors.from_coordinates(data.coordinates, radius=100),
    "London only": "star",
    "all": "all",
}
table = to_long(counts)
search = GridSearchCV(
    make_pipeline(PanelLags(lags=2, season=YEAR), NegativeBinomialCARRegressor()),
    {"panellags__neighbors": list(structures.values())},
    cv=PanelSplit(n_splits=3, test_size=52),
    scoring=scorer("log_score"),
    refit=False,
).fit(table, table["count"])
ranking = pd.Series(-search.cv_results_["mean_test_score"], list(structures)).sort_values()
print("\nCross-validated log score of each neighbour structure (lower is better)")
print(ranking.round(4).to_string())
print(f"Best neighbour structure: {ranking.index[0]}")
