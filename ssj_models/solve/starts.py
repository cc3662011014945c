"""Start away from the steady state, with households who hold what the aggregates say they do."""

from collections.abc import Mapping

import numpy as np

from ..errors import InputError, finite_number, known_name
from .equations import Slopes
from .forecast import Start
from .linear import Linearised
from .steady import Steady


def _clear_markets(linear: Linearised, levels: dict[str, float], stocks: set[str], lagged: set[str]) -> None:
    """Where a target ties households' assets to a stock such as capital, move the side that was not given."""
    steady = linear.steady.values
    for target in linear.system.targets:
        slopes = {
            name: slope
            for block in linear.blocks
            if isinstance(block, Slopes)
            for (output, name, shift), slope in zip(block.terms, block.values, strict=True)
            if output == target and shift == 0
        }
        gap = sum(slope * (levels[name] - steady[name]) for name, slope in slopes.items() if name in levels)
        if not stocks & slopes.keys() or abs(gap) < 1e-9 * linear.steady.yardstick(target):
            continue
        free = (stocks & slopes.keys()) - levels.keys()
        others = (lagged & slopes.keys()) - levels.keys()
        free = free or (others if len(others) == 1 else set())
        if not (whole := sum(slopes[name] * steady[name] for name in free)):
            raise InputError(f"The start does not clear {target!r}. Give {', '.join(slopes)} levels that do.")
        levels |= {name: steady[name] * (1 - gap / whole) for name in free}


def start_from_levels(linear: Linearised, given: Mapping[str, float], around: Steady) -> Start:
    """Levels in period -1 of variables that appear lagged, or of households' assets."""
    steady, start = linear.steady, Start.at(linear.steady, linear.names, around)
    layout = linear.layout
    lagged = {layout.names[column] for column in layout.columns[layout.shifts < 0] if "#" not in layout.names[column]}
    stocks = {agents.leaf.outputs[own] for agents in steady.populations for own in agents.population.stocks}
    choices = sorted(lagged | stocks)
    levels = {known_name("initial stock", name, choices): finite_number(name, value) for name, value in given.items()}
    _clear_markets(linear, levels, stocks, lagged)
    start.history.update({name: np.array([level]) for name, level in levels.items()})
    for agents, settled in steady.populations.items():
        scaled = {}
        for own, asset in agents.population.stocks.items():
            if (name := agents.leaf.outputs[own]) in levels:
                if abs(steady.values[name]) < 1e-6 * abs(levels[name]):
                    raise InputError(f"{name} is zero in the steady state, so its distribution cannot be scaled.")
                scaled[asset] = levels[name] / steady.values[name]
        for own, asset in agents.population.stocks.items():
            name = agents.leaf.outputs[own]
            start.history[name] = np.array([steady.values[name] * scaled.get(asset, 1.0)])
        ending = around.populations[agents].stationary
        start.states[agents] = agents.population.state(ending, settled.stationary, scaled)
    return start


def start_from_steady_state(linear: Linearised, other: Steady, around: Steady) -> Start:
    """The stocks and distributions of another model with the same blocks."""
    theirs = {agents.leaf.name: settled for agents, settled in other.populations.items()}
    missing = [name for name in linear.names if name not in other.values]
    if missing := missing or [agents.leaf.name for agents in around.populations if agents.leaf.name not in theirs]:
        raise InputError(f"The model to start from must have the same blocks, but it lacks {missing[0]!r}.")
    twin = Steady(other.values, other.sizes, {agents: theirs[agents.leaf.name] for agents in around.populations})
    return Start.at(twin, linear.names, around)
