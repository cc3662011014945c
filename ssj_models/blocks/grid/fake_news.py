"""The fake-news matrix of infinitely lived households (Auclert, Bardóczy, Rognlie and Straub, 2021).

F[t, s] = margin[t] . savings[s]: the change in savings s periods before an input moves, times the effect of a unit of
savings on an output t periods later. Both sequences are smooth in time, so they are stored at a few dates only.
"""

import numpy as np

from ...arrays import Array
from ...errors import ConvergenceError
from ...population.operators import Recursive
from ...population.reduction import dates, horizon_needed, interpolation, recursive_form, roughness
from . import kernels
from .tangents import Tangents, gathered

FIRST_HORIZON = 120
MAX_HORIZON = 6000  # by then only the slowest exponentials are left, and they continue exactly
FADED = 0.01  # the share of F that may be left to its continuation
TOLERANCE = 5e-9
ROUGHNESS = 1e-5


class Sampler:
    """Runs both sequences on, and keeps them at the dates asked for."""

    def __init__(self, tangents: Tangents) -> None:
        self.tangents = tangents
        self.outlook, self.expected = tangents.moves @ tangents.outcomes, tangents.expected.copy()
        self.margins, self.savings = [_flat(tangents.first_margin)], [_flat(tangents.savings)]
        self.drawn = _flat(tangents.drawn).T if tangents.drawn.any() else None
        self.first_column = [_flat(tangents.outcomes) @ _flat(tangents.drawn).T + tangents.direct]
        self.t = self.s = 1  # the dates that `outlook` and `expected` stand at

    def add_rows(self, at: Array) -> None:
        parts = self.tangents
        for t in at[len(self.margins) :]:
            kernels.advance(self.outlook, parts.index, *parts.lottery, parts.moves, t - self.t)
            self.margins.append(_flat(gathered(self.outlook, parts.index, parts.margin)))
            self.t = t
            if self.drawn is not None:
                self.first_column.append(_flat(gathered(self.outlook, parts.index, parts.lottery)) @ self.drawn)

    def add_columns(self, at: Array) -> None:
        parts = self.tangents
        for s in at[len(self.savings) :]:
            kernels.advance(self.expected, parts.index, *parts.recursion, parts.moves, s - self.s)
            self.savings.append(_flat(gathered(self.expected, parts.index, parts.anticipation)))
            self.s = s

    def edges(self) -> tuple[Array, Array]:
        """The size of F in its column 1 by t, and in its row 1 by s."""
        column = np.array([margin @ self.savings[1].T for margin in self.margins])[:, :, None]
        row = np.array([self.margins[1] @ savings.T for savings in self.savings])[:, :, None]
        column, row = (abs(self.tangents.scales.equalised(edge)) for edge in (column, row))
        return column.max(axis=(2, 3)), row.max(axis=(1, 2))

    def matrix(self) -> Array:
        """As (t, outputs, s, inputs)."""
        product = np.concatenate(self.margins) @ np.concatenate(self.savings).T
        product = product.reshape(len(self.margins), -1, len(self.savings), len(self.savings[0]))
        product[: len(self.first_column), :, 0] += self.first_column
        return product


def _flat(batch: Array) -> Array:
    return batch.reshape(len(batch), -1)


def exact_fake_news(tangents: Tangents, periods: int) -> Array:
    sampler = Sampler(tangents)
    sampler.add_rows(np.arange(periods))
    sampler.add_columns(np.arange(periods))
    return sampler.matrix().transpose(1, 3, 0, 2)


def _until_faded(tangents: Tangents, density: int, level: float) -> tuple[Array, int, int]:
    sampler, reached = Sampler(tangents), (0, 0)
    wanted: tuple[int, ...] = FIRST_HORIZON, FIRST_HORIZON
    while wanted != reached:
        times, leads = (dates(horizon, density) for horizon in wanted)
        sampler.add_rows(times)
        sampler.add_columns(leads)
        reached, (column, row) = (int(times[-1]), int(leads[-1])), sampler.edges()
        needed = horizon_needed(column, times, level), horizon_needed(row, leads, level)
        wanted = tuple(min(new, max(old, MAX_HORIZON * density)) for new, old in zip(needed, reached, strict=True))
    return sampler.matrix(), *reached


def recursive_fake_news(tangents: Tangents, care: int) -> Recursive:
    for density in (care, 2 * care, 4 * care, 8 * care):
        samples, last_t, last_s = _until_faded(tangents, density, FADED**care)
        relative = tangents.scales.equalised(samples)
        edges = relative[:, :, :3], relative[:3].transpose(2, 0, 1, 3)
        error = max(roughness(edges[0], last_t, density), roughness(edges[1], last_s, density))
        if error < ROUGHNESS:
            rows, columns = interpolation(last_t, density), interpolation(last_s, density)
            return recursive_form(samples, tangents.scales, TOLERANCE / care, rows, columns)
    raise ConvergenceError(f"its Jacobian is too irregular over time (relative error {error:.2g})")
