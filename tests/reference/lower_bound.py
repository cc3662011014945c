"""A path of the search economy at the zero lower bound, from Dynare.

Usage: python lower_bound.py writes cases/lower_bound.json.
"""

import json

from generate import HERE
from transitions import simulate

CASE = {
    "model": "search_family",
    "set": {"i_bar": 0.001, "psi": 4.0, "consumption_ratio": 0.85, "replacement": 0.5},
    "shock": "borrowing",
    "size": -0.028,
    "news": 0,
    "permanent": False,
}
EDITS = {
    "var ce ": "var i_rule ce ",
    "i = i_bar;": "i = i_bar; i_rule = i_bar;",
    "1+i = (1+i_bar)*pi^psi*exp(monetary);": (
        "1+i_rule = (1+i_rule(-1))^0.9*((1+i_bar)*pi^psi)^0.1*exp(monetary); i = max(i_rule, 0);"
    ),
}


def with_bound(text):
    for old, new in EDITS.items():
        assert old in text
        text = text.replace(old, new)
    return text


if __name__ == "__main__":
    case = simulate(CASE, edit=with_bound)
    case["set"] = case["set"] | {"lower_bound": 0.0, "smoothing": 0.9}
    (HERE / "cases" / "lower_bound.json").write_text(json.dumps([case]) + "\n")
