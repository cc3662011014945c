import numpy as np
import pytest
from support import brock_mirman, growth

import ssj_models as sm

PARAMETERS = {"alpha": 0.36, "beta": 0.95, "z": 1.0}


@pytest.mark.parametrize("guess", [1e-6, 0.01, 0.9, 50.0, 1e5, 0.0, -3.0])
def test_poor_guesses(guess):
    assert brock_mirman(guess).steady_state()["k"] == pytest.approx((0.36 * 0.95) ** (1 / 0.64), rel=1e-10)


@pytest.mark.parametrize("seed", range(10))
def test_poor_guesses_in_two_dimensions(seed):
    rbc, (k, n) = sm.load("rbc_tax"), np.random.default_rng(seed).uniform([-2, 0.01], [3, 0.99])
    parameters = rbc.parameters | {"z": 0.0, "tau": 0.13}
    model = sm.Model(rbc.dag.blocks, rbc.unknowns, rbc.targets, parameters, ["z", "tau"], {"k": 10**k, "n": n})
    assert model.steady_state()["k"] == pytest.approx(rbc.steady_state()["k"], rel=1e-9)


@sm.simple
def solow(k, z, s):
    gap = s * z * k(-1) ** 0.3 - k
    return gap


def test_the_trivial_root_is_passed_over():
    model = sm.Model([solow], ["k"], ["gap"], {"z": 1.0, "s": 0.5}, ["z"], {"k": 1e-3})
    assert model.steady_state()["k"] == pytest.approx(0.5 ** (1 / 0.7))


def test_a_wrong_function_names_the_equation():
    with pytest.raises(sm.SteadyStateError, match="'euler' in block 'growth' has the residual"):
        sm.Model([growth], ["k"], ["euler"], PARAMETERS, ["z"], lambda p: {"k": 0.187}).steady_state()


def test_a_wrong_claim_about_an_output_is_caught():
    stated = {"k": (0.36 * 0.95) ** (1 / 0.64), "c": 0.5}
    with pytest.raises(sm.SteadyStateError, match=r"gives c = 0\.5"):
        sm.Model([growth], ["k"], ["euler"], PARAMETERS, ["z"], lambda p: stated).solve()


def test_a_residual_that_only_fades_is_no_root():
    @sm.simple
    def consumer(c, r):
        euler = 1 / c - 0.9 * (1 + r) / c(+1)
        return euler

    with pytest.raises(sm.SteadyStateError, match=r"iterations.*'euler'.*residual"):
        sm.Model([consumer], ["c"], ["euler"], {"r": 0.01}, ["r"], {"c": 1.0}).steady_state()


def test_a_parameter_calibrated_by_a_condition():
    @sm.simple
    def aim(k, k_bar):
        miss = k - k_bar
        return miss

    calibrated = {"s": sm.Calibrated("k_bar", condition="miss")}
    guesses = {"k": 1.0, "s": 0.5}
    model = sm.Model([solow, aim], ["k"], ["gap"], {"z": 1.0, "k_bar": 2.0}, ["z"], guesses, calibrated=calibrated)
    assert model.steady_state()["s"] == pytest.approx(2**0.7)
    with pytest.raises(sm.InputError, match="Set k_bar instead"):
        model.replace(s=0.3)
