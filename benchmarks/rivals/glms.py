"""The GLMs of other Python libraries. Each adapter returns the intercept, then the slopes."""

from importlib.util import find_spec

import numpy as np
from sklearn.linear_model import LogisticRegression, PoissonRegressor

TOLERANCE = 1e-6  # enough to reach the same likelihood


def statsmodels_glm(X: np.ndarray, y: np.ndarray, n_trials: int | None) -> np.ndarray:
    import statsmodels.api as sm

    X = np.column_stack([np.ones(len(y)), X])
    if n_trials is None:
        return sm.GLM(y, X, sm.families.Poisson()).fit().params
    return sm.GLM(np.column_stack([y, n_trials - y]), X, sm.families.Binomial()).fit().params


def statsmodels_discrete(X: np.ndarray, y: np.ndarray, n_trials: int | None) -> np.ndarray:
    import statsmodels.api as sm

    X = np.column_stack([np.ones(len(y)), X])
    model = (
        sm.Poisson(y, X, check_rank=False)
        if n_trials is None
        else sm.Logit(y / n_trials, X, check_rank=False)
    )
    return model.fit(disp=0).params


def scikit_learn(X: np.ndarray, y: np.ndarray, n_trials: int | None) -> np.ndarray:
    options = {"solver": "newton-cholesky", "tol": TOLERANCE}
    if n_trials is None:
        model = PoissonRegressor(alpha=0, **options).fit(X, y)
    else:
        labels, weights = np.repeat([1, 0], len(y)), np.append(y, n_trials - y)
        model = LogisticRegression(C=np.inf, **options).fit(np.vstack([X, X]), labels, weights)
    return np.append(model.intercept_, model.coef_)


def glum(X: np.ndarray, y: np.ndarray, n_trials: int | None) -> np.ndarray:
    from glum import GeneralizedLinearRegressor

    family = "poisson" if n_trials is None else "binomial"
    model = GeneralizedLinearRegressor(family=family, alpha=0, gradient_tol=TOLERANCE)
    model.fit(X, y / (n_trials or 1))
    return np.append(model.intercept_, model.coef_)


def installed() -> dict:
    """Return the adapters whose libraries are here, and name the others."""
    adapters = {
        "statsmodels GLM": ("statsmodels", statsmodels_glm),
        "statsmodels discrete": ("statsmodels", statsmodels_discrete),
        "scikit-learn": ("sklearn", scikit_learn),
        "glum": ("glum", glum),
    }
    for name in (name for name, (module, _) in adapters.items() if not find_spec(module)):
        print(f"{name} is not installed, so it is skipped")
    return {name: adapter for name, (module, adapter) in adapters.items() if find_spec(module)}
