"""Grids for skills and assets."""

import math

import numpy as np

from ..arrays import Array


def rouwenhorst(persistence: float, sd: float, states: int) -> tuple[Array, Array, Array]:
    """Rouwenhorst's (1995) chain for an AR(1) in logarithms: levels with mean one, their shares, and the moves."""
    switches, flip = states - 1, (1 - persistence) / 2
    shares = np.array([math.comb(switches, k) / 2**switches for k in range(states)])
    levels = np.exp(sd * np.sqrt(switches) * np.linspace(-1, 1, states))
    # The state counts how many of so many independent switches are on.
    power = np.polynomial.polynomial.polypow
    moves = np.zeros((states, states))
    for on in range(states):
        chances = np.convolve(power([flip, 1 - flip], on, None), power([1 - flip, flip], switches - on, None))
        moves[on, : len(chances)] = chances
    return levels / (shares @ levels), shares, moves


def asset_grid(highest: float, points: int) -> Array:
    """From zero, and doubly exponential, so that it is fine where the borrowing limit bends the policy."""
    return np.expm1(np.expm1(np.linspace(0, np.log1p(np.log1p(highest)), points)))


def skills_and_assets(rho_skill: float, sd_skill: float, n_skill: int, n_a: int, a_max: float) -> tuple[Array, ...]:
    skill, skill_shares, skill_moves = rouwenhorst(rho_skill, sd_skill, n_skill)
    a_grid = asset_grid(a_max, n_a)
    return skill, skill_shares, skill_moves, a_grid
