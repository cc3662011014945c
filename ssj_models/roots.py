"""Solve a few nonlinear equations from a guess that may be poor."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from .arrays import Array

Equations = Callable[[Array], tuple[Array, Array]]
"""From a point to its residuals and the size of each equation's terms. NaN marks a point outside the domain."""


@dataclass(frozen=True)
class Coordinates:
    """Maps the real line onto each unknown's open interval, so that no step can leave it."""

    lower: Array
    upper: Array

    @property
    def bounded(self) -> Array:
        return np.isfinite(self.lower) | np.isfinite(self.upper)

    def _by_bounds(self, both: Array, lower: Array, upper: Array, neither: Array) -> Array:
        has_upper = np.isfinite(self.upper)
        return np.where(np.isfinite(self.lower), np.where(has_upper, both, lower), np.where(has_upper, upper, neither))

    def free(self, x: Array) -> Array:
        above, below = np.log(x - self.lower), np.log(self.upper - x)
        return self._by_bounds(above - below, above, -below, x)

    def point(self, u: Array) -> Array:
        between = self.lower + (self.upper - self.lower) / (1 + np.exp(-u))
        return self._by_bounds(between, self.lower + np.exp(u), self.upper - np.exp(-u), u)

    def keeping_signs(self, x: Array) -> "Coordinates":
        open_ended = ~self.bounded
        return Coordinates(np.where(open_ended & (x > 0), 0, self.lower), np.where(open_ended & (x < 0), 0, self.upper))


@dataclass(frozen=True)
class Attempt:
    point: Array
    error: float  # the largest residual, relative to its equation's terms
    iterations: int
    jacobian: Array | None = None


@dataclass(frozen=True)
class Newton:
    """Damped Gauss-Newton steps. There may be more equations than unknowns, as long as they agree."""

    equations: Equations
    coordinates: Coordinates
    tolerance: float
    costly: bool = False  # then Broyden's update stands in for fresh differences while it does well
    relative: bool = False  # solve residual / size, which stays bounded near a pole

    def _at(self, u: Array) -> tuple[Array, Array]:
        residual, size = self.equations(self.coordinates.point(u))
        weight = 1 / np.maximum(size, 1e-300)
        return (residual * weight, np.ones_like(weight)) if self.relative else (residual, weight)

    def _differences(self, u: Array, residual: Array) -> Array:
        steps = (1e-5 if self.costly else 1e-7) * np.where(self.coordinates.bounded, 10, np.maximum(abs(u), 1e-2))
        columns = []
        for step, direction in zip(steps, np.eye(len(u)), strict=True):
            column = (self._at(u + step * direction)[0] - residual) / step
            if not np.isfinite(column).all():
                column = (residual - self._at(u - step * direction)[0]) / step
            columns.append(np.nan_to_num(column, posinf=0, neginf=0))
        return np.column_stack(columns)

    def _step(self, jacobian: Array, residual: Array, weight: Array) -> Array:
        weighted = np.nan_to_num(jacobian * weight[:, None], posinf=0, neginf=0)
        norms = np.maximum(abs(weighted).max(axis=0), 1e-300)
        step = -np.linalg.lstsq(weighted / norms, residual * weight, rcond=1e-11)[0] / norms
        return step / max(1, abs(step[self.coordinates.bounded]).max(initial=0) / 2)

    def solve(self, start: Array, jacobian: Array | None = None) -> Attempt:
        u = self.coordinates.free(start)
        residual, weight = self._at(u)
        if not np.isfinite(residual * weight).all():
            return Attempt(start, np.inf, 0)
        point, iteration, crawling = self.coordinates.point(u), 0, 0
        while abs(residual * weight).max() > self.tolerance and iteration < 100 and crawling < 8:
            iteration += 1
            fresh = jacobian is None
            jacobian = self._differences(u, residual) if jacobian is None else jacobian
            step, before = self._step(jacobian, residual, weight), np.linalg.norm(residual * weight)
            for _ in range((8 if self.costly else 30) if fresh and before > 1e3 * self.tolerance else 1):
                trial, trial_weight = self._at(u + step)
                if (progress := np.linalg.norm(trial * weight) / before) < 1 and np.isfinite(trial_weight).all():
                    break
                step = step / 2
            else:
                if fresh:
                    break
                jacobian = None
                continue
            metric = step * abs(jacobian * weight[:, None]).max(axis=0) ** 2
            updated = jacobian + np.outer(trial - residual - jacobian @ step, metric) / (metric @ step)
            jacobian = updated if self.costly and progress < 0.6 else None
            crawling = crawling + 1 if progress > 0.98 else 0
            u, residual, weight = u + step, trial, trial_weight
            point = self.coordinates.point(u)
        return Attempt(point, float(abs(residual * weight).max()), iteration, jacobian)


def _bracketed(newton: Newton, guess: Array) -> Iterator[Attempt]:
    """For one unknown: walk outward to a change of sign, which no flat stretch can hide, and bisect."""
    coordinates = newton.coordinates
    centre = coordinates.free(guess)
    residuals, weights = newton._at(centre)
    row = np.argmax(abs(residuals * weights))
    inner, stride = {1: centre, -1: centre}, 1.0 if coordinates.bounded.all() else 0.1 * (abs(guess[0]) or 0.1)
    for distance, side in itertools.product((1, 2, 3.5, 5, 7, 10), (1, -1)):
        outer = centre + side * distance * stride
        if not newton._at(outer)[0][row] * residuals[row] < 0:
            inner[side] = outer
            continue
        for _ in range(4):
            middle = (inner[side] + outer) / 2
            inner[side], outer = (
                (inner[side], middle) if newton._at(middle)[0][row] * residuals[row] < 0 else (middle, outer)
            )
        yield newton.solve(coordinates.point(outer))
        return


def attempts(first: Newton, guess: Array) -> Iterator[Attempt]:
    """Ever more adventurous tries: in levels, in logarithms, and from seeded starts further and further away."""
    random, start = np.random.default_rng(0), guess
    for retry in range(3 if first.costly else 25):
        yield first.solve(start)
        if len(guess) == 1 and retry == 0:
            yield from _bracketed(first, guess)
        signed = first.coordinates.keeping_signs(start)
        for relative in (False, True):
            if relative != first.relative or (signed.bounded != first.coordinates.bounded).any():
                yield Newton(first.equations, signed, first.tolerance, first.costly, relative).solve(start)
        # Every other start forgets the guess: most variables in economics lie near (0, 1).
        centre = np.where(first.coordinates.bounded, guess, 0.4 if retry % 2 else np.where(guess == 0, 0.1, guess))
        around = first.coordinates.keeping_signs(centre)
        start = around.point(around.free(centre) + 0.2 * (1 + retry / 2) * random.standard_normal(len(guess)))
