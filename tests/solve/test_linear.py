import numpy as np
import pytest
from support import assert_close, brock_mirman, new_keynesian, solution_of

import ssj_models as sm


@pytest.mark.parametrize("rho", [0.0, -0.7, 0.999])
@pytest.mark.parametrize("news", [0, 7, 1200])
def test_growth_model_matches_its_closed_form_far_out(rho, news):
    solution = brock_mirman(rho_z=rho).solve()
    log_k, expected = 0.0, []
    for t in range(1500):
        log_k = 0.36 * log_k + (0.01 * rho ** (t - news) if t >= news else 0)
        expected.append(solution.steady_state["k"] * log_k)
    assert_close(solution.irf("z", news=news, periods=1500)["k"], expected, 1e-10)


def test_new_keynesian_model_matches_its_closed_form():
    rho = 0.999
    pi = -0.1 * 0.01 * rho ** np.arange(1000) / ((1 - 0.99 * rho) * (1 - rho) + 0.1 * (1.5 - rho))
    assert_close(new_keynesian(rho_v=rho).solve().irf("v", periods=1000)["pi"], pi, 1e-10)


def test_no_result_depends_on_the_number_of_periods_even_at_walshs_root():
    solution = solution_of("cash_in_advance", rho_z=0.999)
    assert_close(solution.irf("z", news=50, periods=5)["c"], solution.irf("z", news=50, periods=3000)["c"][:5], 1e-10)


def test_jacobian_irf_and_respond_agree():
    solution = solution_of("fiscal_news")
    matrix, path = solution.jacobian("y", "tau_k", periods=300), np.random.default_rng(0).normal(size=300)
    assert_close(solution.respond({"tau_k": path}, periods=300)["y"], matrix @ path, 1e-11)
    decaying = np.r_[0, 0, 0.01 * 0.8441 ** np.arange(298)]
    assert_close(solution.irf("tau_k", news=2)["y"], (matrix @ decaying)[:40], 1e-11)


@sm.simple
def recursion(x, e, a, b):
    law = a * x(-1) + b * x(+1) + e - x
    return law


@pytest.mark.parametrize(
    ("a", "b", "verdict", "words"),
    [
        (1.1, 0, "no stable solution", "explosive"),
        (0, 1.1, "indeterminate", "indeterminate"),
        (1, 0, "unit root", "unit"),
    ],
)
def test_solve_refuses_and_says_why(a, b, verdict, words):
    model = sm.Model([recursion], ["x"], ["law"], {"a": a, "b": b, "e": 0.0}, ["e"], {"x": 0.0})
    assert model.determinacy().verdict == verdict
    assert model.steady_state()["x"] == 0
    with pytest.raises(sm.DeterminacyError, match=words):
        model.solve()


def test_an_explosive_part_does_not_cancel_an_undetermined_one():
    other = recursion.remap({"x": "y", "a": "c", "b": "d", "law": "other"})
    parameters = {"a": 1.2, "b": 0.0, "c": 0.0, "d": 1.2, "e": 0.0}
    model = sm.Model([recursion, other], ["x", "y"], ["law", "other"], parameters, ["e"], {"x": 0.0, "y": 0.0})
    assert model.determinacy().verdict == "no stable solution"


def test_an_explosive_solved_block_is_seen():
    inner = recursion.solved({"x": (-1, 1)}, ["law"])
    model = sm.Model([inner], [], [], {"a": 1.01, "b": 0.0, "e": 0.0}, ["e"], {})
    assert model.determinacy().verdict == "no stable solution"
    assert model.replace(a=0.5).solve().irf("e", 1.0)["x"][2] == pytest.approx(0.25)


def test_long_leads_and_lags():
    @sm.simple
    def distant(x, e):
        law = 0.5 * x(-4) + e(+3) - x
        return law

    response = sm.Model([distant], ["x"], ["law"], {"e": 0.0}, ["e"], {"x": 0.0}).solve().irf("e", 1, 4, 10)
    assert_close(response["x"], [0, 1, 0, 0, 0, 0.5, 0, 0, 0, 0.25], 1e-12)


def test_walras_law_as_a_target_is_singular():
    rbc = sm.load("rbc_tax")
    steady = rbc.steady_state()
    values = {name: steady[name] for name in ("k", "n", "z", "tau")}
    model = sm.Model(
        rbc.dag.blocks, ["k", "n"], ["euler", "goods_market"], rbc.parameters, ["z", "tau"], lambda p: values
    )
    with pytest.raises(sm.SingularModelError, match=r"targets goods_market are not independent.*k, n"):
        model.solve()


def test_a_missing_equation_is_singular():
    with pytest.raises(sm.SingularModelError, match=r"missing.*x, e"):
        sm.Model([recursion], ["x", "e"], ["law"], {"a": 0.5, "b": 0.0}, [], {"x": 0.0, "e": 0.0})


@pytest.mark.parametrize("z", [1e-4, 1e8])
def test_units_do_not_matter(z):
    solution = brock_mirman(guess=(0.3 * z) ** (1 / 0.64), z=z).solve()
    relative = solution.irf("z", size=0.01 * z)["k"] / solution.steady_state["k"]
    assert_close(relative[:2], [0.01, 0.0126], 1e-9)


def test_check_catches_a_broken_identity():
    @sm.simple
    def leaky(x, e):
        law = 0.5 * x(-1) + e - x
        accounts = 0.5001 * x(-1) + e - x
        return law, accounts

    model = sm.Model([leaky], ["x"], ["law"], {"e": 1.0}, ["e"], {"x": 1.0}, identities=["accounts"])
    assert [finding.check for finding in model.check() if finding.status == "failed"] == ["identity accounts"]
