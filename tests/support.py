"""What several test modules share."""

import functools
import json
from pathlib import Path

import numpy as np

import ssj_models as sm

ROOT = Path(__file__).parents[1]
CASES = ROOT / "tests" / "reference" / "cases"
SIMPLE = [
    ("rbc_tax", {}),
    ("cash_in_advance", {"feedback": -0.15}),
    ("fiscal_news", {}),
    ("tax_rule", {}),
    ("tax_rule", {"rule": "labor"}),
    ("tax_rule", {"debt": "risk_free"}),
    ("tax_rule", {"rule": "none"}),
    ("search_family", {"cross_loading": 0.2}),
]


def read_case(name):
    return json.loads((CASES / f"{name}.json").read_text())


@functools.cache
def solution_of(name, calibration=None, **settings):
    return sm.load(name, calibration, **settings).solve()


def assert_close(found, expected, tolerance, floor=1e-13, what=""):
    """Within `tolerance` of the largest expected value."""
    found, expected = np.asarray(found, float), np.asarray(expected, float)
    assert found.shape == expected.shape, what
    error, allowed = abs(found - expected).max(), tolerance * abs(expected).max() + floor
    assert error <= allowed, f"{what}: off by {error:.3g}, allowed {allowed:.3g}"


@sm.simple
def growth(k, z, alpha, beta):
    y = z * k(-1) ** alpha
    c = y - k
    euler = 1 / c - beta * alpha * y(+1) / k / c(+1)
    return y, c, euler


def brock_mirman(guess=0.2, **parameters):
    """Log utility and full depreciation, so that k = alpha beta y."""
    values = {"alpha": 0.36, "beta": 0.95, "z": 1.0, "rho_z": 0.9, "sd_z": 0.01} | parameters
    return sm.Model([growth], ["k"], ["euler"], values, ["z"], {"k": guess})


@sm.simple
def new_keynesian_equations(x, pi, v, beta, kappa, phi):
    i = phi * pi + v
    demand = x(+1) - (i - pi(+1)) - x
    supply = beta * pi(+1) + kappa * x - pi
    return i, demand, supply


def new_keynesian(**parameters):
    values = {"beta": 0.99, "kappa": 0.1, "phi": 1.5, "v": 0.0, "rho_v": 0.5} | parameters
    return sm.Model([new_keynesian_equations], ["x", "pi"], ["demand", "supply"], values, ["v"], {"x": 0.1, "pi": 0.1})
