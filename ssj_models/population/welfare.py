"""Lifetime welfare of cohorts, as a share of consumption."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, Values
from ..errors import ConvergenceError


def crra(c: Array, curvature: float) -> Array:
    return np.log(c) if curvature == 1 else (c ** (1 - curvature) - 1) / (1 - curvature)


@dataclass(frozen=True)
class Preferences:
    utility: Callable[..., Any]
    consumption: str
    discount: str

    @property
    def inputs(self) -> list[str]:
        return [*inspect.signature(self.utility).parameters, self.discount]

    def terms(self, values: Values, ahead: Any) -> Array:
        """Discounted utility at each age that is still to come, as (cohorts, types, ages)."""
        flows = self.utility(**{name: values[name] for name in self.inputs[:-1]})
        factors = np.where(ahead, values[self.discount], np.ones_like(flows))
        return np.where(ahead, np.cumprod(factors, axis=-1) / factors * flows, 0.0)

    @np.errstate(all="ignore")
    def table(self, before: Values, after: Values, births: Array) -> dict[str, Array]:
        """The rise in consumption at all remaining ages of the old steady state that is as good as the new life."""
        ahead = births[:, None, None] + np.arange(before[self.consumption].shape[-1]) >= 0
        reached = self.terms(after, ahead)

        def shortfall(log_gain: Array) -> Array:
            scaled = {**before, self.consumption: before[self.consumption] * np.exp(log_gain[..., None])}
            return (reached - self.terms(scaled, ahead)).sum(axis=-1)

        log_gain = np.zeros(reached.shape[:2])
        for _ in range(50):
            slope = (shortfall(log_gain + 1e-4) - shortfall(log_gain - 1e-4)) / 2e-4
            log_gain -= (step := np.clip(shortfall(log_gain) / slope, -0.5, 0.5))
            if abs(step).max() < 1e-10:
                cohort, kind = np.indices(log_gain.shape)
                return {"born": births[cohort].ravel(), "type": kind.ravel(), "welfare": np.expm1(log_gain).ravel()}
        raise ConvergenceError(f"No change in {self.consumption} matches the change in utility after 50 iterations.")
