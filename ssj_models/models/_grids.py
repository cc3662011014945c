"""Grids for skills and assets."""

import math

import numpy as np

from ..arrays import Array


def stationary_shares(states: int) -> Array:
    return np.array([math.comb(states - 1, k) / 2 ** (states - 1) for k in range(states)])


def rouwenhorst(persistence: float, sd: float, states: int) -> tuple[Array, Array]:
    """Rouwenhorst's (1995) chain for an AR(1) in logarithms: levels with mean one, and the moves."""
    switches, flip = states - 1, (1 - persistence) / 2
    levels = np.exp(sd * np.sqrt(switches) * np.linspace(-1, 1, states))
    # The state counts how many of so many independent switches are on.
    power = np.polynomial.polynomial.polypow
    moves = np.zeros((states, states))
    for on in range(states):
        chances = np.convolve(power([flip, 1 - flip], on, None), power([1 - flip, flip], switches - on, None))
        moves[on, : len(chances)] = chances
    return levels / (stationary_shares(states) @ levels), moves


def asset_grid(highest: float, points: int) -> Array:
    """From zero, and doubly exponential, so that it is fine where the borrowing limit bends the policy."""
    return np.expm1(np.expm1(np.linspace(0, np.log1p(np.log1p(highest)), points)))


def skills_and_assets(rho_skill: float, sd_skill: float, n_skill: int, n_a: int, a_max: float) -> tuple[Array, ...]:
    skill, skill_moves = rouwenhorst(rho_skill, sd_skill, n_skill)
    a_grid = asset_grid(a_max, n_a)
    return skill, skill_moves, a_grid
