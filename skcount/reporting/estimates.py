"""A fit as users read it, on either face: labelled coefficients, and one warning."""

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from skcount.core.arrays import Floats, Mask
from skcount.core.fitting import Fit
from skcount.inputs.messages import name_some, warn

_TROUBLES = {
    "empty": "has no row with a known count and known lags, so it borrows the other sites' fit",
    "unconverged": "did not converge",
    "runaway": "has a coefficient with no finite estimate, as with all zeros or perfect separation",
    "deficient": "has terms that the data cannot tell apart, being duplicate, constant or too many",
}


def warn_troubles(troubles: dict[str, Mask], sites: pd.Index | None) -> None:
    """Give one warning that names the sites behind every kind of trouble."""
    found, told = [], np.zeros(1, dtype=bool)
    for kind, text in _TROUBLES.items():
        if kind in troubles and (new := troubles[kind] & ~told).any():
            found.append(
                f"{'the fit' if sites is None else f'site {name_some(sites[new])}'} {text}"
            )
            told = told | new
    if found:
        text = "; ".join(found)
        warn(
            f"{text[0].upper()}{text[1:]}. Predictions are finite, but those coefficients mean "
            "little. Pool the sites, set alpha above 0, or use fewer terms.",
            ConvergenceWarning,
        )


def parameter_table(fit: Fit, sites: pd.Index) -> pd.DataFrame:
    """Return every site's parameters on the scale that users see."""
    shown = shown_places(fit)
    return pd.DataFrame(fit.model.to_users(fit.theta)[:, shown], sites, term_names(fit)[shown])


def coefficient_table(fit: Fit, sites: pd.Index) -> pd.DataFrame:
    """Return every site's parameters, but for those of the spread."""
    n_spread = len(fit.model.parameters) - fit.model.n_coefficients
    return parameter_table(fit, sites).iloc[:, : -n_spread or None]


def shown_places(fit: Fit) -> Floats:
    """Return the parameters that users see; site effects are folded into the rates."""
    return np.flatnonzero([parameter.kind != "effect" for parameter in fit.model.parameters])


def term_names(fit: Fit) -> pd.Index:
    """Return the name of every parameter."""
    return pd.Index([parameter.name for parameter in fit.model.parameters], name="term")


def parameter_labels(fit: Fit, sites: pd.Index) -> pd.Index:
    """Return a label for each estimate: its term, or (site, term) if any are a site's own."""
    common, local = term_names(fit)[fit.sharing.common], term_names(fit)[fit.sharing.local]
    if not len(local):
        return common
    owners = ["(all)"] * len(common) + [site for site in sites for _ in local]
    levels = [pd.Index(owners, tupleize_cols=False), [*common, *list(local) * len(sites)]]
    return pd.MultiIndex.from_arrays(levels, names=["site", "term"])


def spread_of(fit: Fit, sites: pd.Index, name: str) -> float | pd.Series:
    """Return a parameter of the spread: one number, or one for each site."""
    if name not in term_names(fit):
        raise AttributeError(f"This model has no {name}_.")
    values = parameter_table(fit, sites)[name]
    return values if fit.sharing.own[term_names(fit).get_loc(name)] else float(values.iloc[0])


class FitMixin:
    """The attributes of a class that holds a `Fit`, read from it on demand."""

    def _fitted(self) -> tuple[Fit, pd.Index]:
        """Return the fit and its sites, or raise an error that is also an AttributeError."""
        raise NotImplementedError

    def _parameter_labels(self) -> pd.Index:
        return parameter_labels(*self._fitted())

    @property
    def loglik_(self) -> float:
        """The log-likelihood with every constant; under partial pooling, given the site effects."""
        estimates = self._fitted()[0].estimates
        if estimates is None:
            raise AttributeError("This model was not fitted to data, so it has no loglik_.")
        return estimates.loglik

    @property
    def n_iter_(self) -> int:
        """The number of Newton steps."""
        return self._fitted()[0].n_iter

    @property
    def dispersion_(self) -> float | pd.Series:
        """The negative binomial dispersion: a number, or a Series by site."""
        return spread_of(*self._fitted(), "dispersion")

    @property
    def dispersion_power_(self) -> float | pd.Series:
        """γ in `dispersion_ * mean ** -γ`, where the dispersion follows the mean."""
        return spread_of(*self._fitted(), f"{self._fitted()[0].model.family.spread}_power")

    @property
    def sigma2_(self) -> float | pd.Series:
        """The lognormal variance σ²: a number, or a Series by site."""
        return spread_of(*self._fitted(), "sigma2")
