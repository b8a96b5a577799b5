"""Reading a folder of benchmark panels."""

from pathlib import Path
from typing import NamedTuple

import pandas as pd

from skcount import Neighbors


class Panel(NamedTuple):
    counts: pd.DataFrame
    neighbors: Neighbors
    population: pd.Series | None


def read_panel(folder: Path) -> Panel:
    """Read `counts.csv`, `edges.csv` and, if it is there, `population.csv`."""
    counts = pd.read_csv(folder / "counts.csv", index_col=0)
    edges = pd.read_csv(folder / "edges.csv", dtype=str)
    population = None
    if (folder / "population.csv").exists():
        table = pd.read_csv(folder / "population.csv", dtype={"site": str})
        by_site = (
            table.set_index("site")["population"] if "site" in table else table.iloc[:, 1:].mean()
        )
        population = by_site[counts.columns]
    return Panel(counts, Neighbors.from_edges(edges, sites=counts.columns), population)
