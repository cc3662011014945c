"""Run a sequence of announcements, linearly or not. A single shock is a sequence of one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from .arrays import Paths
from .declarations import Guess
from .economy import Economy, require_unique, solve_linear
from .errors import SteadyStateError
from .population.interface import Scenario
from .progress import progress_bar
from .solve.episodes import Course, Episode
from .solve.equilibrium import Equilibrium
from .solve.forecast import Forecast, Start
from .solve.linear import Linearised
from .solve.starts import start_from_levels, start_from_steady_state
from .solve.steady import Steady, find_steady_state
from .solve.transition import solve_transition
from .threads import one_thread


@dataclass(frozen=True)
class Announcement:
    """What is learnt in one period. `reforms` move inputs for ever, and the forecast is relative to that."""

    period: int
    forecast: Forecast
    reforms: Mapping[str, float] = field(default_factory=dict)


def linear_course(economy: Economy, announcements: Sequence[Announcement], periods: int) -> Course:
    """Responses to surprises simply add up."""

    def expected(known: Sequence[Announcement], length: int) -> Paths:
        now, total = known[-1].period, dict[str, np.ndarray]()
        for each in known:
            paths = each.forecast.linear_response(economy.equilibrium, length + now - each.period)
            total = {name: total[name] + path[-length:] if total else path[-length:] for name, path in paths.items()}
        return total

    episodes = [
        Episode(each.period, economy.steady, partial(expected, announcements[: k + 1]), partial(expected, [each]))
        for k, each in enumerate(announcements)
    ]
    return Course(economy.steady, episodes, periods, linear=True)


def _reformed(economy: Economy, old: Steady, reforms: Mapping[str, float]) -> Equilibrium:
    """The steady state after a reform. Every calibrated parameter keeps its value."""
    system, subject = economy.system, ", ".join(f"{name} {size:+g}" for name, size in reforms.items())
    fixed = {name: value for name, value in old.values.items() if name not in system.unknowns and name not in old.sizes}
    for steps in (1, 8):
        try:
            steady = old
            for step in range(1, steps + 1):
                moved = {name: old.values[name] + size * step / steps for name, size in reforms.items()}
                guesses = {name: Guess(steady.values[name]) for name in system.unknowns}
                steady = find_steady_state(system, fixed | moved, guesses)
            economy.definition.check_ranges(steady)
            return require_unique(solve_linear(Linearised(system, steady)), f"After the reform ({subject}), the model")
        except SteadyStateError as error:
            failure = error
    raise SteadyStateError(f"After the reform ({subject}): {failure}")


def _advanced(economy: Economy, episode: Episode, start: Start, length: int) -> Start:
    """Where an episode leaves the economy after so many periods."""
    values, paths = episode.steady.values, episode.deviations(length)
    history = {name: np.concatenate([past, values[name] + paths[name]]) for name, past in start.history.items()}
    states = dict(start.states)
    for agents in (each for each in economy.system.agents if each.moving):
        steady = episode.steady.populations[agents].stationary
        inputs = {own: steady.inputs[own] + path for own, path in episode.inputs(agents, length).items()}
        scenario = Scenario(inputs, max(map(len, inputs.values())), start.states[agents], keep=length)
        states[agents] = agents.population.simulate(steady, scenario).state
    return Start(history, states)


@one_thread()
def nonlinear_course(
    economy: Economy,
    announcements: Sequence[Announcement],
    periods: int,
    initial: Mapping[str, float] | Steady | None,
    progress: bool,
) -> Course:
    equilibrium, forecast, episodes = economy.equilibrium, Forecast(), list[Episode]()
    start: Start | None = None
    with progress_bar("Nonlinear path", " iterations", progress) as bar:

        def report(state: str) -> None:
            bar.set_postfix_str(state, refresh=False)
            bar.update()

        for each, end in zip(announcements, [*(later.period for later in announcements[1:]), periods], strict=True):
            before = equilibrium.linear.steady
            if any(each.reforms.values()):
                equilibrium = _reformed(economy, before, each.reforms)
            steady, origin = equilibrium.linear.steady, economy.equilibrium.linear
            if episodes:
                elapsed = each.period - episodes[-1].start
                forecast = forecast.after(elapsed)
                start = _advanced(economy, episodes[-1], start or Start.at(before, origin.names), elapsed)
            elif isinstance(initial, Steady):
                start = start_from_steady_state(origin, initial, steady)
            elif initial or steady is not before:
                start = start_from_levels(origin, initial or {}, steady)
            forecast += each.forecast
            path = solve_transition(equilibrium, forecast, start, end - each.period, economy.definition.ranges, report)
            episodes.append(Episode(each.period, steady, path.deviations, states=start.states if start else {}))
    return Course(economy.steady, episodes, periods, linear=False)
