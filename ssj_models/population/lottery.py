"""Move a distribution from one grid to another."""

import numpy as np

from ..arrays import Array


def rescaled(mass: Array, axis: int, holdings: Array, grid: Array) -> Array:
    """Give those at each point along `axis` the new holdings, split between the grid points around them."""
    below = np.clip(np.searchsorted(grid, holdings, side="right") - 1, 0, len(grid) - 2)
    upper = (holdings - grid[below]) / (grid[below + 1] - grid[below])
    source = np.moveaxis(mass, axis, 0)
    moved = np.zeros((len(grid), *source.shape[1:]))
    np.add.at(moved, below, (source.T * (1 - upper)).T)
    np.add.at(moved, below + 1, (source.T * upper).T)
    return np.ascontiguousarray(np.moveaxis(moved, 0, axis))
