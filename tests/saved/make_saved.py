"""Write one small saved model for each estimator, with what it predicts.

Run `python tests/saved/make_saved.py` to add the files of a new format version. Those of a released
format are never rewritten: they show that users' models still open.
"""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd

import skcount
from skcount.core.state import FORMAT_VERSION

FOLDER = Path(__file__).parent
SITES = ["a", "b", "c"]
STEMS = [
    "PoissonCAR",
    "NegativeBinomialCAR",
    "PoissonLognormalCAR",
    "BinomialCAR",
    "EndemicEpidemic",
]
_TIMES = pd.date_range("2020-01-05", periods=31, freq="W")
_STEPS = np.arange(30)[:, None]

# Counts and a covariate by formula, since random streams may change between versions of NumPy.
COUNTS = pd.DataFrame((_STEPS**3 + [0, 5, 9]) % 11 // 2 + _STEPS // 4 % 3 * 3, _TIMES[:-1], SITES)
RAIN = pd.DataFrame({"rain": np.sin(np.arange(31.0))}, _TIMES)
TABLE = skcount.to_long(COUNTS).join(RAIN, on="time")
CELLS = skcount.to_cells(COUNTS.to_numpy())
FEATURES = skcount.PanelLags(lag_transform="identity").fit_transform(TABLE)
PARENTS = skcount.LatticeLags().fit_transform(CELLS)


def fit_models():
    """Yield every estimator, fitted."""
    near = skcount.Neighbors.from_edges([("a", "b"), ("b", "c")])
    for stem in STEMS:
        trials = {"n_trials": 20} if stem == "BinomialCAR" else {}
        design = {"neighbors": near, "season": 12, "memory": 4, "random_state": 0}
        yield getattr(skcount, f"{stem}Forecaster")(**design, **trials).fit(COUNTS, RAIN)
        yield getattr(skcount, f"{stem}Regressor")(**trials).fit(FEATURES, TABLE["count"])
    yield skcount.AutoCountForecaster(neighbors=near, random_state=0).fit(COUNTS, RAIN)
    yield skcount.SINARForecaster(offsets=["above"], random_state=0).fit(COUNTS, RAIN)
    yield skcount.PanelLags(lags=2, neighbors=near, season=12, trend=1).fit(TABLE)
    yield skcount.LatticeLags().fit(CELLS)
    yield skcount.INARRegressor().fit(PARENTS, CELLS["count"])
    yield skcount.SINAR().fit(COUNTS.to_numpy())


def predictions(model):
    """Return results that involve no random draw, as an array."""
    name = type(model).__name__
    if name.endswith("Forecaster"):
        return np.vstack([model.predict([1]), model.predict_var([1])])
    if name.endswith("Lags"):
        table = TABLE if name == "PanelLags" else CELLS
        return model.transform(table[-6:]).select_dtypes("number").to_numpy(float)
    X = {"SINAR": COUNTS.to_numpy()[-3:], "INARRegressor": PARENTS[-6:]}.get(name, FEATURES[-6:])
    return np.asarray(model.predict(X))


if __name__ == "__main__":
    folder = FOLDER / f"format_{FORMAT_VERSION}"
    folder.mkdir(exist_ok=True)
    for fitted in fit_models():
        model = pickle.dumps(fitted, protocol=5)
        (folder / f"{type(fitted).__name__}.pkl").write_bytes(model)
        np.savetxt(folder / f"{type(fitted).__name__}.txt", predictions(fitted), fmt="%.12g")
