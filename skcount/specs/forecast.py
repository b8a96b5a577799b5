"""How a fitted forecaster answers."""

from dataclasses import dataclass

from skcount.core.panel import Sampling
from skcount.inputs.parameters import check_choice, check_n_jobs, check_number
from skcount.specs.sizes import SizeSpec

MARGINAL_POINTS = ("mean", "median", "mode")  # those that each site's own law gives
POINTS = (*MARGINAL_POINTS, "joint-mode")
_ENGINES = ("auto", "exact", "simulation")


@dataclass(frozen=True)
class ForecastSpec:
    """The parameters that every forecast reads, whatever the model."""

    point: str
    sampling: Sampling
    sizes: SizeSpec

    @classmethod
    def of(cls, forecaster: object, seed: int) -> "ForecastSpec":
        """Check a forecaster's parameters. `seed` is what `fit` drew from its `random_state`."""
        point = check_choice("point", getattr(forecaster, "point", "mean"), POINTS)
        engine = check_choice("engine", getattr(forecaster, "engine", "auto"), _ENGINES)
        n_paths = check_number("n_paths", getattr(forecaster, "n_paths", 1000), 1, whole=True)
        n_jobs = check_n_jobs(getattr(forecaster, "n_jobs", None))
        return cls(point, Sampling(n_paths, seed, engine, n_jobs=n_jobs), SizeSpec.of(forecaster))
