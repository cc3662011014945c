"""The fake-news matrix of life-cycle households (Bardóczy and Velásquez-Giraldo, 2025).

News matters only to those who may live to see it, and their savings only while they live. So F fits in ages x ages.
Both of its factors are built from the last age down, so each age's share is added at once and nothing is stored.
"""

import numpy as np

from ...arrays import Array
from . import kernels
from .tangents import Tangents


def life_cycle_fake_news(tangents: Tangents, carried: Array) -> Array:
    """As (outputs, inputs, t, s). `carried` is the share of each age's mass that reaches the next."""
    outputs, ages, states, points = tangents.outcomes.shape
    inputs = len(tangents.savings)
    fake_news = np.zeros((ages, outputs, ages, inputs))
    fake_news[0, :, 0] = tangents.direct
    # All are by horizon. Allocating them anew at each age would cost as much as the arithmetic.
    savings_room, value_room, expected_room = np.empty((3, ages * inputs, 1, states, points))
    margin_room, outcome_room, outlook_room = np.empty((3, ages * outputs, 1, states, points))
    # At the next age, from horizon 1 on: the change in marginal value, and the outcomes to expect.
    expected, outlook = expected_room[:0], outlook_room[:0]

    def extended(room: Array, today: Array, later: Array, pair: tuple[Array, Array], weight: float = 1.0) -> Array:
        own, out = slice(age, age + 1), room[: len(today) + len(later)]
        out[: len(today)] = today[:, own]
        kernels.gather(later, tangents.index[own], weight * pair[0][own], weight * pair[1][own], out[len(today) :])
        return out

    for age in reversed(range(ages)):
        horizons, cells = ages - age, states * points
        savings = extended(savings_room, tangents.savings, expected, tangents.anticipation)
        margins = extended(margin_room, tangents.first_margin, outlook, tangents.margin, carried[age])
        products = margins.reshape(-1, cells) @ savings.reshape(-1, cells).T
        fake_news[:horizons, :, :horizons] += products.reshape(horizons, outputs, horizons, inputs)
        outcomes = extended(outcome_room, tangents.outcomes, outlook, tangents.lottery, carried[age])
        if (drawn := tangents.drawn[:, age]).any():
            effects = outcomes.reshape(-1, cells) @ drawn.reshape(inputs, cells).T
            fake_news[:horizons, :, 0] += effects.reshape(horizons, outputs, inputs)
        outlook = np.matmul(tangents.moves[age], outcomes, out=outlook_room[: len(outcomes)])
        values = extended(value_room, tangents.expected, expected, tangents.recursion)
        expected = np.matmul(tangents.moves[age], values, out=expected_room[: len(values)])
        expected[:inputs] = values[:inputs]  # today's are expectations already
    return np.ascontiguousarray(fake_news.transpose(1, 3, 0, 2))
