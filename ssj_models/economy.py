"""A model at given parameters, with each stage of its solution computed when first needed."""

import copy
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .arrays import Array
from .declarations import Shock
from .definition import Definition
from .errors import DeterminacyError, InputError, finite_number, known_name
from .parameters import MAX_NEWS_LEAD, Parameters, news_of
from .peer.steady import SteadyState
from .population.operators import Finite
from .presentation import Presentation
from .priors import Inference
from .solve.banded import Banded
from .solve.equilibrium import Equilibrium
from .solve.linear import Innovation, Linearised
from .solve.steady import Steady
from .solve.toeplitz import Toeplitz
from .threads import one_thread


def solve_linear(linear: Linearised) -> Equilibrium:
    finite = [isinstance(operator.matrix, Finite) for operator in linear.operators]
    return Toeplitz(linear) if finite and all(finite) else Banded(linear)


def require_unique(equilibrium: Equilibrium, subject: str) -> Equilibrium:
    found = equilibrium.determinacy
    if found.verdict != "unique":
        state = {"indeterminate": "is indeterminate", "unit root": "has a unit root"}.get(found.verdict)
        # Walras' law turns the goods market into the asset market times (1 - (1 + r) L), which adds an explosive root.
        hint = (
            " With households, make the asset market a target, not the goods market."
            if equilibrium.linear.operators
            else ""
        )
        raise DeterminacyError(
            f"{subject} {state or 'has no stable solution'}: {found.reason} (the nearest root is {found.margin:.3g} "
            f"from it). Check the policy rules, and the timing of stocks: `k(-1)` produces.{hint * (state is None)}",
            found.verdict,
        )
    return equilibrium


class Economy:
    def __init__(self, definition: Definition, parameters: Parameters, inference: Inference) -> None:
        self.definition, self.parameters, self.inference = definition, parameters, inference
        self.variant = definition.variant(parameters)
        self.system = self.variant.system

    @cached_property
    def steady(self) -> Steady:
        with one_thread(bool(self.system.agents)):
            return self.definition.steady(self.parameters)

    @cached_property
    def equilibrium(self) -> Equilibrium:
        """Whatever its verdict."""
        with one_thread(bool(self.system.agents)):
            return solve_linear(Linearised(self.system, self.steady))

    def unique(self) -> Equilibrium:
        return require_unique(self.equilibrium, f"The model {self.definition.name!r}")

    @cached_property
    def presentation(self) -> Presentation:
        definition, values = self.definition, self.steady.values
        discount = definition.discount(values) if definition.discount else None
        return Presentation(self.variant.variables, values, definition.output, self.period, discount)

    @property
    def period(self) -> str:
        period = self.definition.period
        return period if isinstance(period, str) else period(self.parameters)

    def shock(self, name: str) -> Shock:
        """By its own name, or by that of its input."""
        shocks = self.variant.shocks
        by_input = [shock for shock in shocks.values() if shock.input == name and name not in shocks]
        return by_input[0] if by_input else shocks[known_name("shock", name, shocks)]

    def persistence(self, shock: Shock) -> float:
        return float(self.parameters[f"rho_{shock.name}"])

    def innovations(self, sd: Mapping[str, float] | None = None) -> list[Innovation]:
        """Those with a positive standard deviation in the parameters, or else just those in `sd`."""
        shocks, found = self.variant.shocks, []
        for name, size in self.parameters.items() if sd is None else ((f"sd_{key}", x) for key, x in sd.items()):
            if not name.startswith("sd_"):
                continue
            own, news = (name[3:], 0) if name[3:] in shocks else news_of(name) or (name[3:], 0)
            if sd is not None and (finite_number(name, size) < 0 or news > MAX_NEWS_LEAD):
                raise InputError(f"{name} = {size} must not be negative, nor its news more than {MAX_NEWS_LEAD} ahead.")
            if (sd is not None or own in shocks) and (shock := self.shock(own)) and size:
                found.append(Innovation(shock.name, shock.input, self.persistence(shock), news, float(size)))
        if not found:
            raise InputError(
                f"No shock is switched on. Set a standard deviation, such as sd_{next(iter(shocks), 'z')}."
            )
        return found

    def measurement_errors(self, names: Sequence[str]) -> Array:
        return np.array(
            [self.parameters[key] if (key := f"error_{name}") in self.parameters else 0.0 for name in names], float
        )

    def steady_state_dict(self) -> Any:
        """A copy, so that nothing a user does to it can change later results."""
        values = {
            name: value.item() if isinstance(value, np.generic) else copy.copy(value)
            for name, value in self.steady.values.items()
            if "#" not in name
        }
        internals = {
            agents.leaf.block.name: copy.deepcopy(settled.stationary.internals)
            for agents, settled in self.steady.populations.items()
        }
        return SteadyState(values, internals)
