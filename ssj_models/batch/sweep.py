"""Solve a model at many points, and lose none of them."""

import collections
import contextlib
import json
import math
import numbers
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from .. import errors
from ..errors import InputError, finite_number
from ..fingerprint import fingerprint
from ..frames import Layout, table
from ..io.files import PathLike
from ..model import Model
from ..progress import progress_bar
from ..solution import Solution
from ..workers import Lost, count_workers, packed
from .calibrate import Aim
from .expressions import Expression
from .points import Points, read_points
from .pools import Feed, on_executor, on_this_machine
from .store import Row, Store

if TYPE_CHECKING:
    import pandas as pd

Measure = Callable[[Solution], Mapping[str, float]] | Mapping[str, str] | Sequence[str] | str
STATUSES = {
    errors.SteadyStateError: "no steady state",
    errors.SingularModelError: "singular",
    errors.ConvergenceError: "no convergence",
    errors.CalibrationError: "not calibrated",
}


class Task:
    """What a worker does with one point. It never raises."""

    def __init__(self, model: Model, names: list[str], measure: Any, aim: Aim | None) -> None:
        self.model, self.names, self.measure, self.aim = model, names, measure, aim
        self.reserved = {*names, "status", "reason"}

    def _measured(self, model: Model) -> dict[str, float]:
        found: dict[str, Any] = {}
        if self.aim:
            calibration = self.aim.run(model)
            model, found = calibration.model, dict(calibration.values)
        solution = model.solve()
        measured = (
            self.measure(solution) if callable(self.measure) else {k: each(model) for k, each in self.measure.items()}
        )
        if not hasattr(measured, "items"):
            raise InputError(f"`measure` must return a mapping of numbers, not {type(measured).__name__}.")
        for name, value in measured.items():
            if not (real := isinstance(value, float)):
                value = value.item() if getattr(value, "shape", None) == () else value
                real = isinstance(value, numbers.Real)
            if name in self.reserved or not real or not math.isfinite(value):
                fault = (
                    "has the name of another column"
                    if name in self.reserved
                    else f"is {value if real else repr(value)}, not a finite number"
                )
                raise InputError(f"The measure {name} {fault}.")
            found[str(name)] = float(value)
        return found

    def __call__(self, item: tuple[int, str, int]) -> tuple[str, str, dict[str, float]]:
        status = "invalid"
        try:
            with warnings.catch_warnings(record=True, action="always", category=errors.ModelWarning) as caught:
                model = self.model.replace(**dict(zip(self.names, json.loads(item[1]), strict=True)))
                status = "error"
                measures = self._measured(model)
            if not caught:
                return "ok", "", measures
            notes = dict.fromkeys(str(each.message) for each in caught if each.category is errors.ModelWarning)
            return "ok", " ".join(notes), measures
        except errors.DeterminacyError as error:
            return error.verdict, str(error), {}
        except errors.ModelError as error:
            return STATUSES.get(type(error), status), str(error), {}
        except (Exception, SystemExit) as error:
            return status, f"{type(error).__name__}: {error}", {}


def _items(points: Points) -> Iterator[tuple[int, str, int]]:
    """A point is known by its values, and by which repeat of them it is."""
    seen: collections.Counter[str] = collections.Counter()
    for position, row in enumerate(points.rows()):
        try:
            key = json.dumps([value + 0.0 if type(value) in (int, float) else value for value in row])
        except (TypeError, OverflowError):
            raise InputError(f"Point {position} holds something other than numbers and text: {row!r}.") from None
        yield position, key, seen[key]
        seen[key] += 1


def _frame(title: str, names: list[str], rows: list[Row]) -> "pd.DataFrame":
    columns: dict[str, list[Any]] = {name: [] for name in [*names, "status", "reason"]}
    measures: dict[str, list[float]] = collections.defaultdict(lambda: [math.nan] * len(rows))
    for number, (_, key, _, status, reason, measured) in enumerate(rows):
        for column, value in zip(columns.values(), [*json.loads(key), status, reason], strict=True):
            column.append(value)
        for name, value in json.loads(measured).items():
            measures[name][number] = value
    reasons = columns.pop("reason")
    layout = Layout(f"{title}: a sweep", "", "", dict.fromkeys(["status", *measures], ""), "sweep", names)
    return table(columns | measures | {"reason": reasons}, layout)


def _outcome(result: Any, timeout: float | None) -> tuple[str, str, str]:
    if not isinstance(result, Lost):
        status, reason, measures = result
        return status, reason, json.dumps(measures)
    if result.timed_out:
        return "timeout", f"It took longer than {timeout:g} s.", "{}"
    return "crashed", f"Its worker process ended with code {result.exit_code}.", "{}"


def sweep(
    model: Model,
    points: Any,
    measure: Measure,
    out: PathLike | None = None,
    workers: int | None = None,
    executor: Any = None,
    *,
    timeout: float | None = 600.0,
    calibrate: Mapping[str, Any] | bool = False,
    progress: bool = True,
) -> "pd.DataFrame":
    """One row a point: its parameters, a `status`, the measures, and the `reason` for a failure or any warning.

    points: a list of mappings, a DataFrame, a CSV or xlsx file, or a mapping of lists for every combination.
    measure: a function from the solution to a mapping of numbers; or expressions, as in `sm.calibrate`.
    out: a SQLite file for the rows as they finish. The same call goes on from it, and so does one with more points.
    workers: processes, by default one a core. `executor`, a `distributed.Client`, takes their place.
    timeout: the seconds that one point may take.
    calibrate: the arguments of `sm.calibrate`, to run at each point; or True for the calibration file's.

    >>> rows = sm.sweep(sm.load("tax_rule"), {"psi": [0.0, 0.15]}, lambda s: {"y": s.irf("g")["y"][0]}, workers=1)
    >>> rows["status"].tolist()
    ['no stable solution', 'ok']
    """
    grid, workers = read_points(points, model), count_workers(workers)
    if timeout is not None and finite_number("timeout", timeout) <= 0:
        raise InputError(f"timeout must be a positive number of seconds, but is {timeout}.")
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(f"`executor` must be a distributed.Client, but is {executor!r}.")
    task = Task(model, grid.names, _parsed(measure, model), _aim(model, calibrate, grid.names))
    about = {"name": model.name, "model or calibration": fingerprint(model), "varied parameters": grid.names}
    about |= {"measures": fingerprint(task.measure), "targets": fingerprint(task.aim)}
    content = packed(task)
    with contextlib.ExitStack() as stack:
        store = stack.enter_context(contextlib.closing(Store(out, about))) if out is not None else None
        stored = {(row[1], row[2]): row for row in store.rows()} if store else {}
        rows, waiting = list[Row](), collections.deque[tuple[int, str, int]]()
        for item in _items(grid):
            rows.append((item[0], *stored[item[1:]][1:])) if item[1:] in stored else waiting.append(item)
        feed = Feed((waiting.popleft() for _ in range(len(waiting))), len(waiting))
        if executor is None:
            batches = on_this_machine(content, feed, min(workers, len(waiting)), timeout)
        else:
            batches = on_executor(content, feed, executor, timeout)
        bar = stack.enter_context(progress_bar("Sweep", " points", progress, grid.count, len(rows)))
        for batch in stack.enter_context(contextlib.closing(batches)):
            finished: list[Any] = [(*item, *_outcome(result, timeout)) for item, result in batch]
            if store and finished:
                store.add(finished)
            rows += finished
            bar.update(len(finished))
    return _frame(model.name, grid.names, sorted(rows))


def _parsed(measure: Measure, model: Model) -> Any:
    if callable(measure):
        return measure
    texts = [measure] if isinstance(measure, str) else measure
    if not isinstance(texts, Mapping | Sequence):
        raise InputError(f"`measure` must be a function of the solution, or expressions, but is {measure!r}.")
    named = texts if isinstance(texts, Mapping) else {text: text for text in texts}
    return {name: Expression(text, model) for name, text in named.items()}


def _aim(model: Model, calibrate: Mapping[str, Any] | bool, varied: list[str]) -> Aim | None:
    if not calibrate:
        return None
    arguments = {} if calibrate is True else dict(calibrate)
    errors.known_names("argument of `calibrate`:", arguments, ("free", "targets", "weights"))
    aim = Aim(model, **arguments)
    if both := [name for name in aim.free if name in varied]:
        raise InputError(f"{both[0]} cannot be both varied and calibrated.")
    return aim


def read_sweep(path: PathLike) -> "pd.DataFrame":
    """The rows that a sweep has stored so far, also while it runs.

    >>> rows = sm.read_sweep("psi.sqlite")  # doctest: +SKIP
    """
    with contextlib.closing(Store(path)) as store:
        return _frame(store.about["name"], store.about["varied parameters"], store.rows())
