"""The module that models saved in format 1 name as the home of `AutoCountForecaster`."""

import skcount


def __getattr__(name: str) -> object:
    # The class is looked up only when a pickle asks, since `auto` itself imports this package.
    if name != "AutoCountForecaster":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return skcount.AutoCountForecaster
