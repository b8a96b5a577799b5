"""What an autoregression's simulated paths have besides the model itself."""

from dataclasses import dataclass, replace

import numpy as np

from skcount.core.dynamics import Autoregression
from skcount.core.dynamics.ceiling import MaxFeedback, persistence
from skcount.core.dynamics.shocks import MOST_CORRELATION
from skcount.core.panel import Panel
from skcount.inputs.parameters import check_flag, check_number

_LEAST_RECORD = 10  # rows; fewer say too little of a shared shock, or of what a model may forecast


@dataclass(frozen=True, kw_only=True)
class PathSpec:
    """The bound on feedback, the shock that sites share, and whether parameters are drawn."""

    max_feedback: MaxFeedback = None
    correlation: float | None = 0.0  # of that shock; None has it estimated
    uncertain: bool = False

    @classmethod
    def of(cls, forecaster: object) -> "PathSpec":
        """Check a forecaster's parameters."""
        uncertain = getattr(forecaster, "parameter_uncertainty", False)
        return cls(
            max_feedback=_read_max_feedback(getattr(forecaster, "max_feedback", None)),
            correlation=read_shared_shocks(getattr(forecaster, "shared_shocks", False)),
            uncertain=check_flag("parameter_uncertainty", uncertain),
        )

    def apply(self, process: Autoregression, panel: Panel) -> Autoregression:
        """Return a process with the bound and the shock."""
        correlation = self.correlation
        if correlation is None:
            correlation = process.shared_correlation(panel)
        return replace(process, max_feedback=self.max_feedback, correlation=correlation)

    def apply_to_given(self, process: Autoregression, panel: Panel) -> Autoregression:
        """Return `apply`, for coefficients that were not fitted to the panel."""
        check_shock_can_be_learnt(self.correlation, panel)
        # Counts that a stable model was not fitted to say nothing of the level that it tends to.
        if self.max_feedback == "auto" and (
            panel.n_times < _LEAST_RECORD or persistence(process.design, process.fit).max() < 1
        ):
            return replace(self, max_feedback=None).apply(process, panel)
        return self.apply(process, panel)


def check_shock_can_be_learnt(correlation: float | None, panel: Panel) -> None:
    """Refuse to estimate a shared shock for given coefficients that came with few counts."""
    if correlation is None and panel.n_times < _LEAST_RECORD:
        raise ValueError(
            f"shared_shocks=True is estimated from y, which needs {_LEAST_RECORD} rows. "
            "Give the correlation itself, as in shared_shocks=0.3."
        )


def read_shared_shocks(value: object) -> float | None:
    """Return the correlation that `shared_shocks` stands for, or None if it is to be estimated."""
    if isinstance(value, bool | np.bool_):
        return None if value else 0.0
    return check_number("shared_shocks, unless True or False,", value, 0, MOST_CORRELATION)


def _read_max_feedback(value: object) -> MaxFeedback:
    if isinstance(value, str) and value == "auto":
        return "auto"
    if value is None or (isinstance(value, float) and value == np.inf):
        return None
    return check_number("max_feedback, unless 'auto' or None,", value, low=0)
