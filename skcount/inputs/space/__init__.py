"""Neighbour graphs, coordinates and grids."""
