"""Blanchard-Kahn verdicts from Dynare. Usage: python verdicts.py writes cases/verdicts.json."""

import json
import tempfile
from pathlib import Path

from generate import HERE, model_text, run_dynare

VERDICTS = {0: "unique", 3: "no stable solution", 4: "indeterminate"}
PSI = (0.0, 0.01, 0.02, 0.03, 0.15, 0.5, 0.9, 1.0)
GRIDS = [
    ("cash_in_advance", {}, [{"Phi": x} for x in (1.0, 1.9, 2.0, 2.1, 3.0)]),
    ("tax_rule", {"rule": "capital", "debt": "contingent"}, [{"psi": x} for x in PSI]),
    ("tax_rule", {"rule": "labor", "debt": "risk_free"}, [{"psi": x} for x in PSI]),
    ("search_family", {}, [{"psi": x, "wage_rigidity": y} for x in (0.9, 1.1, 1.5, 2.0) for y in (0.0, 0.3, 0.5, 0.9)]),
]
# Not from Dynare: by the winding number of search_hank_plain.py; the last has exploding debt by construction.
HANK = [
    ({"psi": 1.2}, "unique"),
    ({"psi": 0.5}, "indeterminate"),
    ({"wage_elasticity": 0.5, "reset": 0.1}, "no stable solution"),
    ({"wage_elasticity": 0.5, "reset": 0.1, "psi": 4.0}, "unique"),
    ({"rho_debt": 1.03}, "no stable solution"),
]


def verdicts(model, fixed, points):
    """Each point's verdict, with the distance of the nearest root from the unit circle."""
    lines = [
        "steady;",
        "verbatim;",
        "options_.order = 1; options_.qz_criterium = 1+1e-6;",
        "oo_.dr = set_state_space(oo_.dr, M_, options_); f = fopen('out.txt', 'w');",
    ]
    for point in points:
        lines += [f"set_param_value('{name}', {value!r});" for name, value in point.items()]
        lines += [
            "[dr, info] = resol(0, M_, options_, oo_);",
            r"fprintf(f, '%d %g\n', info(1), min(abs(abs(dr.eigval)-1)));",
        ]
    with tempfile.TemporaryDirectory() as name:
        run_dynare(model_text(model, fixed, news=1) + "\n".join([*lines, "fclose(f);", "end;", ""]), Path(name))
        rows = [line.split() for line in (Path(name) / "out.txt").read_text().splitlines()]
    return [
        {"model": model, "set": fixed | point, "verdict": VERDICTS[int(code)], "gap": float(gap)}
        for point, (code, gap) in zip(points, rows, strict=True)
    ]


if __name__ == "__main__":
    rows = [row for grid in GRIDS for row in verdicts(*grid)]
    rows += [{"model": "search_hank", "set": settings, "verdict": verdict} for settings, verdict in HANK]
    (HERE / "cases" / "verdicts.json").write_text("[\n" + ",\n".join(map(json.dumps, rows)) + "\n]\n")
