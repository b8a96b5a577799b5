"""Draw forecast.png, the README's picture, next to this script."""

from pathlib import Path

from skcount import AutoCountForecaster, Neighbors
from skcount.datasets import load_measles
from skcount.plotting import plot_forecast

data = load_measles(n_sites=20)
counts, near = data.counts[-520:], Neighbors.from_coordinates(data.coordinates, k=4)
model = AutoCountForecaster(neighbors=near).fit(counts[:-8], fh=range(1, 9))

axes = plot_forecast(model, range(1, 9), y_true=counts, history=40)
figure = axes[0].figure
figure.set_size_inches(9, 4.4)
figure.suptitle("Weekly measles cases, forecast eight weeks ahead")
figure.savefig(Path(__file__).with_name("forecast.png"), dpi=90)
