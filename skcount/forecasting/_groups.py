"""The groups of sites that `predict_total` adds up."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from skcount.core.arrays import Ints
from skcount.inputs.labels import as_labels, pick_sites
from skcount.inputs.messages import name_some


def read_groups(groups: object, sites: pd.Index) -> tuple[Ints, pd.Index]:
    """Return the number of each site's group, and the groups' labels in sorted order."""
    if groups is None:
        return np.zeros(len(sites), dtype=np.intp), pd.Index(["total"])
    labels = _label_of_each_site(groups, sites)
    if (blank := np.asarray(pd.isna(labels.to_flat_index()))).any():
        raise ValueError(
            f"groups has no group for site {name_some(sites[blank])}. Give every site one, "
            "such as 'other'."
        )
    numbers, distinct = labels.factorize(sort=True)
    return numbers, distinct.set_names(labels.names)


def _label_of_each_site(groups: object, sites: pd.Index) -> pd.Index:
    if isinstance(groups, pd.DataFrame) and groups.shape[1] == 1:
        groups = groups.iloc[:, 0]
    if isinstance(groups, Mapping):
        if any(isinstance(value, list | set | np.ndarray) for value in groups.values()):
            raise ValueError("groups must map each site to its group, not a group to its sites.")
        groups = pd.Series(list(groups.values()), as_labels(list(groups)))
    if isinstance(groups, pd.Series):
        return pd.Index(pick_sites(groups, sites, "groups"), tupleize_cols=False)
    if callable(groups):
        return pd.Index([groups(site) for site in sites], tupleize_cols=False)
    if isinstance(groups, Hashable) and groups in sites.names:
        return sites.get_level_values(groups)
    if isinstance(groups, str) or np.asarray(groups, dtype=object).shape != (len(sites),):
        levels = [name for name in sites.names if name is not None]
        raise ValueError(
            f"groups must give the group of each of the {len(sites):,} sites: as a Series or a "
            "dict by site, a list in their order, or the name of a level of their labels"
            + (f" ({name_some(levels)})." if levels else ".")
        )
    return pd.Index(groups, tupleize_cols=False)
