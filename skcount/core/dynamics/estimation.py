"""From a design and a panel to a fitted autoregression."""

from dataclasses import replace

from skcount.core.blocks import panel_blocks
from skcount.core.design import Design
from skcount.core.dynamics.autoregression import Autoregression
from skcount.core.dynamics.past_means import recursive_form
from skcount.core.dynamics.uncertainty import Uncertainty
from skcount.core.fitting import Fit, Settings, fit_model
from skcount.core.model import Model
from skcount.core.panel import Panel


def fit_autoregression(
    design: Design,
    model: Model,
    panel: Panel,
    settings: Settings,
    previous: Fit | None = None,
    uncertain: bool = False,
) -> Autoregression:
    """Fit a model, from an earlier fit if there is one. `uncertain` keeps its errors for paths."""
    solved, blocks = model, panel_blocks(design, panel)
    if design.feedback_terms():
        solved, blocks = recursive_form(model, design, panel, blocks)
        # A recursion cannot take in the new rows alone, so the old information is of no use.
        previous = previous and replace(previous, model=solved, curvature=None)
    fit = fit_model(solved, blocks, settings, previous)
    uncertainty = Uncertainty.of(fit, blocks, settings) if uncertain else None
    # To a forecast, the past means are columns like any other.
    return Autoregression(design, replace(fit, model=model), uncertainty=uncertainty)
