"""Evaluate and tune a forecaster with sktime's own tools, under a proper score."""

from sktime.forecasting.model_evaluation import evaluate
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.split import ExpandingWindowSplitter

from skcount import NegativeBinomialCARForecaster, Neighbors
from skcount.datasets import load_measles
from skcount.metrics import LogScore, RankedProbabilityScore

data = load_measles(n_sites=10)
y = data.counts[-312:]
near = Neighbors.from_coordinates(data.coordinates, k=3)
model = NegativeBinomialCARForecaster(season=52.18, random_state=0)
cv = ExpandingWindowSplitter(fh=[1, 2, 3, 4], initial_window=208, step_length=20)

folds = evaluate(model, cv, y, scoring=[LogScore(), RankedProbabilityScore()])
print(folds.set_index("cutoff").filter(like="test_").round(3))

grid = {"lags": [1, 3], "neighbors": [None, near]}
search = ForecastingGridSearchCV(model, cv, grid, scoring=LogScore()).fit(y)
print("\nLower is better")
print(search.cv_results_[["mean_test_LogScore", "params"]].round(4).to_string(index=False))

print(f"\nLondon's 90% intervals with {search.best_params_}")
print(search.predict_interval([1, 2, 3, 4], coverage=0.9)["London"])
