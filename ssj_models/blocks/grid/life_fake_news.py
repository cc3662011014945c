"""The fake-news matrix of life-cycle households (Bardóczy and Velásquez-Giraldo, 2025).

News matters only to those who may live to see it, and their savings only while they live. So F fits in ages x ages.
Both of its factors are built from the last age down, so each age's share is added at once and nothing is stored.
"""

import numpy as np

from ...arrays import Array
from .tangents import Tangents, gathered


def life_cycle_fake_news(tangents: Tangents, carried: Array) -> Array:
    """As (outputs, inputs, t, s). `carried` is the share of each age's mass that reaches the next."""
    outputs, ages, states, points = tangents.outcomes.shape
    inputs = len(tangents.savings)
    fake_news = np.zeros((ages, outputs, ages, inputs))
    fake_news[0, :, 0] = tangents.direct
    # At the next age, by horizon from 1 on: the change in marginal value, and the outcomes to expect.
    expected = outlook = np.zeros((0, 1, states, points))
    for age in reversed(range(ages)):
        own, horizons = slice(age, age + 1), ages - age

        def extended(
            today: Array, later: Array, pair: tuple[Array, Array], weight: float = 1.0, own: slice = own
        ) -> Array:
            weights = weight * pair[0][own], weight * pair[1][own]
            return np.concatenate([today[:, own], gathered(later, tangents.index[own], weights)])

        savings = extended(tangents.savings, expected, tangents.anticipation).reshape(horizons * inputs, -1)
        margins = extended(tangents.first_margin, outlook, tangents.margin, carried[age]).reshape(
            horizons * outputs, -1
        )
        fake_news[:horizons, :, :horizons] += (margins @ savings.T).reshape(horizons, outputs, horizons, inputs)
        outcomes = extended(tangents.outcomes, outlook, tangents.lottery, carried[age])
        if (drawn := tangents.drawn[:, age]).any():
            effects = outcomes.reshape(horizons * outputs, -1) @ drawn.reshape(inputs, -1).T
            fake_news[:horizons, :, 0] += effects.reshape(horizons, outputs, inputs)
        outlook = tangents.moves[age] @ outcomes
        expected = extended(tangents.expected, expected, tangents.recursion)
        expected[inputs:] = tangents.moves[age] @ expected[inputs:]
    return np.ascontiguousarray(fake_news.transpose(1, 3, 0, 2))
