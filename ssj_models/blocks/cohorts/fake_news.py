"""The exact fake-news matrix of cohorts, from their age structure.

News at date 0 of an input at date s shifts the choices of those aged a by news[a, s]. That shift moves an aggregate
at date t by trace[a, t], through the assets that they carry forward. F[t, s] sums the products over ages and types.
"""

import numpy as np

from ...arrays import Array
from ...errors import InputError
from .conditions import Conditions, Slopes, Surroundings

TILE = 48
TYPES_AT_ONCE = 4


def _dense(conditions: Conditions, which: Slopes, shape: tuple[int, int], plans: Array, around: Surroundings) -> Array:
    """Slopes as (shift + 1, ages, types, rows, variables)."""
    matrices = np.zeros((3, plans.shape[3], plans.shape[2], *shape))
    for (row, column, shift), values in zip(which.places, conditions.slopes(which, plans, around), strict=True):
        matrices[shift + 1, :, :, row, column] = values[0].T
    return matrices


def cohort_fake_news(
    conditions: Conditions, plans: Array, around: Surroundings, factors: Array, weights: list[tuple[str, Array]]
) -> Array:
    """For aggregates that weigh an individual variable by type and age, as (outputs, inputs, t, s)."""
    unknowns, _, types, ages = plans.shape
    inputs, reported = len(conditions.moving), list(conditions.reported)
    policy, foresight, inverse = np.split(factors.swapaxes(0, 1), 3, axis=-1)
    impact = -inverse @ _dense(conditions, conditions.in_inputs, (unknowns, inputs), plans, around)[1:]
    reports = _dense(conditions, conditions.of_reports, (len(reported), unknowns + inputs), plans, around)
    reports = reports[..., [reported.index(name) for name, _ in weights], :]
    if reports[2].any():
        name = weights[int(np.argmax(abs(reports[2]).sum(axis=(0, 1, 3))))][0]
        raise InputError(f"In {conditions.problem.name!r}, {name} is added up, so it must not look ahead.")
    reports = reports[:2] * np.stack([weight.T for _, weight in weights], axis=-1)[..., None]
    carried, today = reports[..., :unknowns].swapaxes(-1, -2)
    states = np.flatnonzero(policy.any(axis=(0, 1, 2)) | carried.any(axis=(0, 1, 3)))

    fake_news = np.zeros((len(weights), inputs, ages + 1, ages + 1))
    fake_news[:, :, 0, 0] = reports[1, ..., unknowns:].sum(axis=(0, 1))
    for first in range(0, types, TYPES_AT_ONCE):
        some = slice(first, first + TYPES_AT_ONCE)
        news = _news(foresight[:, some], impact[:, :, some], today[:, some], states, fake_news[:, :, 0])
        _add_products(_traces(policy[:, some], carried[:, some], today[:, some], states), news, fake_news[:, :, 1:])
    return fake_news


def _news(foresight: Array, impact: Array, today: Array, states: Array, first_row: Array) -> Array:
    """The shifts of the states, as (ages, types, states, s, inputs). Adds the effects at date 0 to `first_row`."""
    _, ages, types, unknowns, inputs = impact.shape
    kept = np.zeros((ages, types, len(states), (ages + 1) * inputs))
    effects = np.zeros((today.shape[-1], (ages + 1) * inputs))
    shifts = np.zeros((types, unknowns, inputs))
    for age in reversed(range(ages)):
        shifts = np.concatenate([impact[0, age], foresight[age] @ shifts], axis=-1)
        shifts[..., inputs : 2 * inputs] += impact[1, age]
        kept[age, ..., : shifts.shape[-1]] = shifts[:, states]
        effects[:, : shifts.shape[-1]] += today[age].reshape(types * unknowns, -1).T @ shifts.reshape(
            types * unknowns, -1
        )
    first_row += effects.reshape(-1, ages + 1, inputs).swapaxes(1, 2)
    return kept.reshape(ages, types, len(states), ages + 1, inputs)


def _traces(policy: Array, carried: Array, today: Array, states: Array) -> Array:
    """The effects of the states on later aggregates, as (ages, types, states, t - 1, outputs)."""
    ages, types, _, outputs = today.shape
    traces = np.zeros((ages, types, len(states), ages * outputs))
    passed_on = policy[..., states].swapaxes(-1, -2)
    traces[:-1, ..., :outputs] = (carried[:, :, states] + passed_on @ today)[1:]
    between_states = np.ascontiguousarray(passed_on[..., states])
    for age in reversed(range(ages - 2)):
        later = (ages - age - 2) * outputs
        traces[age, ..., outputs : outputs + later] = between_states[age + 1] @ traces[age + 1, ..., :later]
    return traces.reshape(ages, types, len(states), ages, outputs)


def _add_products(traces: Array, news: Array, later_rows: Array) -> None:
    """Tile by tile, because only the young live to see distant dates."""
    ages, types, states, _, outputs = traces.shape
    for t in range(0, ages - 1, TILE):
        for s in range(0, ages + 1, TILE):
            young = ages - max(t, s - 1)
            left, right = traces[:young, :, :, t : t + TILE], news[:young, :, :, s : s + TILE]
            rows, columns, inputs, inner = left.shape[3], *right.shape[3:], young * types * states
            product = left.reshape(inner, rows * outputs).T @ right.reshape(inner, columns * inputs)
            tile = product.reshape(rows, outputs, columns, inputs).transpose(1, 3, 0, 2)
            later_rows[:, :, t : t + TILE, s : s + TILE] += tile
