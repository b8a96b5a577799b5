"""Choose the parents and the innovation of a lattice model by holding out blocks of the field."""

import numpy as np
import pandas as pd
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from skcount import SINAR, INARRegressor, LatticeLags, LatticeSplit, to_cells

# A simulated round field with overdispersed counts. Put your own grid here, with NaN for gaps.
truth = SINAR.from_parameters([0.35, 0.2], 1.5, dispersion=1.0, offsets=["above", "left"])
rows, columns = np.indices((40, 40))
inside = np.hypot(rows - 19.5, columns - 19.5) < 20
grid = np.where(inside, truth.sample((40, 40), random_state=0), np.nan)

cells = to_cells(grid)
search = GridSearchCV(
    make_pipeline(LatticeLags(), INARRegressor()),
    {
        "latticelags__offsets": [[], ["above"], ["above", "left"], "top-left", "bottom-right"],
        "inarregressor__family": ["poisson", "negative-binomial"],
    },
    cv=LatticeSplit(5, offsets=()),  # the pipeline keeps held-out counts from the training rows
).fit(cells, cells["count"])

scores = pd.DataFrame(search.cv_results_["params"]).set_axis(["family", "offsets"], axis=1)
scores["held-out log-likelihood"] = search.cv_results_["mean_test_score"]
print(scores.sort_values("held-out log-likelihood", ascending=False).to_string(index=False))

lags, regressor = search.best_estimator_
model = SINAR(offsets=lags.offsets, family=regressor.family).fit(grid)
print("", model.summary()[["estimate", "std_error", "note"]].round(3), sep="\n")
print("\nAutocorrelation of the model", model.autocorrelation(1).round(2), sep="\n")
print("\nAutocorrelation of the data", SINAR.sample_autocorrelation(grid, 1).round(2), sep="\n")

surprising = model.predict_distribution(grid).cdf(grid - 1) > 0.999
print("\nCells far above what their parents suggest:", np.argwhere(surprising).tolist())
