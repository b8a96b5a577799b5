"""Describe the public names, members and arguments.

With the code of a release, `python tests/conformance/public_api.py` writes `public_api.json`, to
which the tests hold all later code. It needs `tests` on the Python path.
"""

import inspect
from functools import cache
from pathlib import Path

from saved.make_saved import COUNTS, ESTIMATORS, FEATURES, fit_model, write_json

import skcount
from skcount import datasets, metrics, plotting

SNAPSHOT = Path(__file__).with_suffix(".json")
MODULES = {"skcount": skcount, "datasets": datasets, "metrics": metrics, "plotting": plotting}
_SPECIAL_METHODS = {"__call__", "__getitem__", "__iter__", "__len__"}

fitted = cache(fit_model)


@cache
def results():
    """Return what calls give back. Users never import these classes, so they may move."""
    forecaster, regressor = fitted("PoissonCARForecaster"), fitted("PoissonCARRegressor")
    chain = skcount.BinomialCARForecaster(n_trials=2).fit(COUNTS % 3).markov_chain()
    return {
        "backtest": skcount.backtest(skcount.PoissonCARForecaster(), COUNTS, start=29),
        "predict_proba": forecaster.predict_proba([1]),
        "predict_distribution": regressor.predict_distribution(FEATURES[-3:]),
        "markov_chain": chain,
        "joint_mode": chain.joint_mode(1),
        "wald_test": forecaster.wald_test("log1p_lag1"),
        "summary": forecaster.summary(),
        "from_edges": skcount.Neighbors.from_edges([("a", "b")]),
        "load_measles": datasets.load_measles(n_sites=2),
        "load_rain": datasets.load_rain(),
        "load_yeast": datasets.load_yeast(),
    }


def arguments(function):
    """Return the name, the kind and the default of each argument."""
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
        if each.name != "self"
    ]


def members(cls):
    """Return the public members that skcount gives a class, with the arguments of each method."""
    names = {
        name
        for base in cls.__mro__
        if base.__module__.startswith("skcount")
        for name in vars(base)
        if not name.startswith("_") or name in _SPECIAL_METHODS
        if not name.endswith("_request")  # scikit-learn adds these
    }
    found = {name: getattr(cls, name) for name in sorted(names)}
    return {name: arguments(it) if inspect.isroutine(it) else None for name, it in found.items()}


def attributes(instance):
    """Return the public attributes that an instance really has, fitted ones among them."""
    names = {*getattr(instance, "__dict__", ()), *members(type(instance))}
    if isinstance(instance, dict):
        names.update(instance)
    return sorted(name for name in names if name[0] != "_" and _has(instance, name))


def _has(instance, name):
    try:
        return not inspect.isroutine(getattr(instance, name))
    except (AttributeError, ValueError):
        return False


def describe():
    """Return a flat dict: a list of arguments for a call, and None for any other name."""
    api = {}
    for prefix, module in MODULES.items():
        for name in module.__all__:
            item = getattr(module, name)
            api[f"{prefix}.{name}"] = arguments(item)
            if inspect.isclass(item):
                api |= {f"{prefix}.{name}.{key}": value for key, value in members(item).items()}
    for name in ESTIMATORS:
        api |= {f"fitted.{name}.{key}": None for key in attributes(fitted(name))}
    for call, result in results().items():
        # Of a law, the manual promises the base class only, whichever subclass comes back.
        promised = next((c for c in type(result).__mro__ if c.__name__ == "Law"), None)
        found = members(promised or type(result))
        if promised is None:
            found = dict.fromkeys(attributes(result)) | found
        api |= {f"result.{call}.{key}": value for key, value in found.items()}
        if isinstance(result, tuple):
            api[f"result.{call}.__class__"] = arguments(type(result))
    return api


def look_up(path):
    """Return the object that a key of the description names."""
    root, name, *rest = path.split(".")
    if root == "fitted":
        found = fitted(name)
    else:
        found = results()[name] if root == "result" else getattr(MODULES[root], name)
    return getattr(found, *rest) if rest else found


if __name__ == "__main__":
    write_json(SNAPSHOT, describe())
