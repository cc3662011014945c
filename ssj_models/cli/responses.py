"""The command irf."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from ..catalog import load
from ..errors import known_name
from ..response import Response, overlay
from ..solution import check_periods, innovation_path
from .options import (
    Block,
    By,
    Calibration,
    ModelName,
    Out,
    Quantiles,
    Settings,
    Units,
    Variables,
    destinations,
    one_view,
    parse_names,
    parse_settings,
)
from .output import ALL_SUFFIXES, legend, report, show, write

VERSUS = "Overlay a case that differs in a parameter, or in news, size, shock, calibration or model. Repeatable."


def _respond(case: Mapping[str, Any], settings: Mapping[str, Any], names: list[str] | None) -> Response:
    model = load(case["model"], case["calibration"]).replace(**settings)
    # Wrong input is reported at once, and before a model that cannot be solved.
    model._economy.shock(case["shock"])
    innovation_path(case["size"], case["news"])
    for name in names or ():
        known_name("variable", name, model._economy.system.moving)
    return model.solve().irf(case["shock"], case["size"], case["news"], case["periods"])


def _cases(base: dict[str, Any], settings: dict[str, Any], versus: list[str], names: Any) -> dict[str, Response]:
    changes = [parse_settings(text.split(","), "--versus") for text in versus]
    current = {**load(base["model"], base["calibration"]).replace(**settings).parameters, **base} if versus else {}
    varied = dict.fromkeys(name for change in changes for name in change)
    label = ", ".join(f"{name}={'default' if current.get(name) is None else current[name]}" for name in varied)
    responses = {label: _respond(base, settings, names)}
    for text, change in zip(versus, changes, strict=True):
        case = base | {name: value for name, value in change.items() if name in base}
        if "model" in change:
            case["calibration"] = change.get("calibration")
        responses[text] = _respond(case, settings | {k: v for k, v in change.items() if k not in base}, None)
    return responses


def irf(
    model: ModelName,
    shock: Annotated[str, Option(metavar="NAME", help="`ssj describe MODEL` lists the shocks.")],
    size: Annotated[float, Option(help="The innovation: 0.01 is one point of a rate, or 1% of a logarithm.")] = 0.01,
    news: Annotated[int, Option(help="Announce it in period 0, to land this many periods later.")] = 0,
    periods: Annotated[int, Option(help="How many periods to report.")] = 40,
    units: Units = "percent",
    variables: Variables = None,
    versus: Annotated[list[str] | None, Option(metavar="NAME=VALUE", help=VERSUS)] = None,
    by: By = None,
    cohort: Annotated[int | None, Option(metavar="BORN", help="Follow the cohort born in this period.")] = None,
    welfare: Annotated[bool, Option("--welfare", help="Each cohort's gain, in percent of consumption.")] = False,
    channels: Annotated[str | None, Option(metavar="C", help="Split an output of households by channel.")] = None,
    distribution: Annotated[bool, Option("--distribution", help="The distribution of wealth.")] = False,
    quantiles: Quantiles = 5,
    block: Block = None,
    calibration: Calibration = None,
    settings: Settings = None,
    out: Out = None,
) -> None:
    """The response to a shock, or to the news of one."""
    files, names = destinations(out, ALL_SUFFIXES), parse_names(variables)
    known_name("units", units, ("level", "percent"))
    base = {"model": model, "calibration": calibration, "shock": shock, "size": size, "news": news}
    base["periods"] = check_periods(periods)
    view = one_view(
        {
            "--versus": versus,
            "--by": by,
            "--cohort": cohort,
            "--welfare": welfare,
            "--channels": channels,
            "--distribution": distribution,
        }
    )
    if view in ("", "--versus"):
        _report(_cases(base, parse_settings(settings), versus or [], names), files, units, names)
        return
    response = _respond(base, parse_settings(settings), None)
    tables = {
        "--by": lambda: response.by_group(parse_names(by), names, units, quantiles, block),
        "--cohort": lambda: response.cohort(cohort or 0, names, units, block),
        "--welfare": lambda: response.welfare(block),
        "--channels": lambda: response.channels(channels or "C", units=units),
        "--distribution": lambda: response.distribution(block),
    }
    report(tables[view](), files, names)


def _report(responses: dict[str, Response], files: list[Path], units: str, names: list[str] | None) -> None:
    chosen = {label: names and [name for name in names if name in each] for label, each in responses.items()}
    converted = [each._converted(units, chosen[label]) for label, each in responses.items()]
    first = next(iter(responses.values()))
    every = {name: unit for _, unit_names in converted for name, unit in unit_names.items()}
    columns: dict[str, list[Any]] = {"period": [*range(first.periods)] * len(responses)}
    if len(responses) > 1:
        columns["case"] = [label for label in responses for _ in range(first.periods)]
    for name in every:
        columns[name] = [value for paths, _ in converted for value in paths.get(name, [None] * first.periods)]
    write(files, columns, lambda: overlay(responses, names, units), title=first._experiment.title, units=every)
    for label, response in responses.items():
        paths, unit_names = response._converted(units, chosen[label] or response._headline())
        title = response._experiment.title + f" ({label})" * bool(label)
        show({"period": range(first.periods), **paths}, title, aligned=True)
        legend({name: (response._presentation.label(name), unit) for name, unit in unit_names.items()})
