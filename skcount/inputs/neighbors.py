"""The module that models saved in format 1 name as the home of `Neighbors`."""

from skcount.inputs.space.neighbors import Neighbors as Neighbors
