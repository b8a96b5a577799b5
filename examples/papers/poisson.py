"""Rerun Figure 4 and Table 1 of Kharin and Zhurak's paper on Poisson autoregression (2015).

The leukaemia counts behind its Table 2 are not published with it, so that table is not rerun.
"""

import pandas as pd
from replicate import consistency, draw_panels, place_printed_fit, read_replications

from skcount import PoissonCARForecaster
from skcount.metrics import relative_error

MODEL = {
    "neighbors": "chain",
    "neighbor_lags": (0,),
    "aggregate": None,
    "lag_transform": "identity",
    "initial": "zero",
    "pooling": "site",
    "point": "joint-mode",
    "random_state": 0,
}
TERMS = ["lag1", "neighbors_1_lag0", "intercept"]
THETA = pd.DataFrame([(-0.1, 0, 1.4), (-0.2, -0.1, 1.2), (-0.15, -0.2, 1.5)], columns=TERMS)
PRINTED_FIT = pd.DataFrame(
    [(-0.04, 0, 1.4), (-0.4, -0.04, 1.16), (-0.01, -0.22, 1.24)], None, TERMS
)
PRINTED_KAPPA = {1: 0.09, 3: 0.22, 5: 0.35}
KAPPA_PANELS = 200


def kappa_table(truth: PoissonCARForecaster, n_panels: int) -> pd.DataFrame:
    found = []
    for panel in draw_panels(truth, 25, n_panels):
        past, future = pd.DataFrame(panel)[:20], pd.DataFrame(panel)[20:]
        models = {
            "estimated": PoissonCARForecaster(**MODEL).fit(past),
            "known": PoissonCARForecaster.from_coefficients(THETA, y=past, **MODEL),
        }
        for name, model in models.items():
            modes = model.predict(range(1, 6))
            found += [(name, n, relative_error(future[:n], modes, past)) for n in PRINTED_KAPPA]
    kappa = pd.DataFrame(found, columns=["parameters", "steps", "kappa"])
    groups = kappa.groupby(["parameters", "steps"])["kappa"]
    table = pd.DataFrame(
        {"mean": groups.mean(), "least": groups.min()}
        | {f"{share:.0%}": groups.quantile(share) for share in (0.05, 0.95)}
    )
    table.insert(0, "paper", pd.Series({("estimated", n): k for n, k in PRINTED_KAPPA.items()}))
    return table


if __name__ == "__main__":
    replications = read_replications(__doc__, quick=1000, full=5000)
    truth = PoissonCARForecaster.from_coefficients(THETA, **MODEL)
    print(f"Figure 4: squared error of the estimates, from {replications} replications")
    print("The paper has only a plot, so there are no printed figures to set beside these.")
    print(consistency(truth, range(20, 241, 20), replications).round(4).to_string())
    print(place_printed_fit(truth, PRINTED_FIT, 20, replications))
    print(f"\nTable 1: relative error κ of the joint mode at T = 20, over {KAPPA_PANELS} panels")
    print(kappa_table(truth, KAPPA_PANELS).round(2).to_string(na_rep=""))
    print("The paper gives no number of replications here; its figures read as those of one panel.")
    print("Its leukaemia data are not published, so Table 2 cannot be rerun.")
    chain = truth.markov_chain(tol=1e-5)
    wrong = chain.plug_in_error_probability(origin=20, n_panels=KAPPA_PANELS, random_state=0)
    print(
        "\nTheorems 4 and 5: at T = 20 the next joint mode is wrong with probability "
        f"{chain.overall_error_probability(origin=20):.4f} if the parameters are known, and "
        f"{wrong.value:.4f} ± {wrong.std_error:.4f} if they are estimated."
    )
