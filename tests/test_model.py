import json
import pickle

import numpy as np
import pandas as pd
import pytest
from support import assert_close, brock_mirman, growth, solution_of

import ssj_models as sm


@pytest.mark.parametrize("model", [brock_mirman(), sm.load("tax_rule", rule="labor")], ids=str)
def test_models_can_be_pickled(model):
    twin = pickle.loads(pickle.dumps(model))
    assert twin.parameters == model.parameters
    assert_close(twin.solve().irf("z")["y"], model.solve().irf("z")["y"], 1e-14)


def test_nothing_a_user_changes_comes_back():
    model = sm.load("rbc_tax")
    before = model.solve().irf("z")["y"]
    model.steady_state()["k"] = 1.0
    model.solve().irf("z")["y"][:] = 0
    model.replace(alpha=0.2).solve()
    with pytest.raises(TypeError):
        model.parameters["alpha"] = 0.2
    assert (model.solve().irf("z")["y"] == before).all()


def test_options_change_the_dag():
    model = sm.load("tax_rule").replace(rule="none", sd_tau_k_news2=0.01)
    assert (model.unknowns, list(model.shocks)) == (["n", "x"], ["z", "g", "v", "tau_k", "tau_n"])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: sm.load("fiscal_new"), "Did you mean 'fiscal_news'"),
        (lambda: sm.load("fiscal_news", "bench"), "Did you mean 'benchmark'"),
        (lambda: sm.load("tax_rule", rule="labour"), "Did you mean 'labor'"),
        (lambda: sm.load("cash_in_advance", Psi=1.0), "Set n_bar instead"),
        (lambda: sm.load("rbc_tax", k=1.0), "the model determines it"),
        (lambda: brock_mirman(rho_z=1.0), r"\(-1, 1\)"),
        (lambda: brock_mirman(y=1.0), "the model determines it"),
        (lambda: solution_of("rbc_tax").irf("z", size=np.nan), "finite"),
        (lambda: solution_of("rbc_tax").irf("z", news=-1), "news"),
        (lambda: solution_of("rbc_tax").irf("z", periods=10**9), "100,000"),
        (lambda: solution_of("rbc_tax").irf("z")["Y"], "Did you mean 'y'"),
        (lambda: solution_of("rbc_tax").respond({"z": [0.1, np.inf]}), "finite"),
        (lambda: sm.Model([growth], ["k"], ["euler"], {"z": 1.0, "beta": 0.9}, ["z"], {"k": 0.1}).solve(), "'alpha'"),
        (lambda: sm.Model([growth, growth], ["k"], ["euler"], {}, [], {}), "both return"),
        (lambda: sm.Model([growth.remap({"z": "c"})], ["k"], ["euler"], {}, [], {}), "cycle"),
        (lambda: sm.Model([growth.f.f], ["k"], ["euler"], {}, [], {}), "not a block"),
    ],
)
def test_bad_input_names_the_cause(call, words):
    with pytest.raises(sm.InputError, match=words):
        call()


def test_percent_is_of_the_right_thing_and_says_so():
    solution = solution_of("tax_rule")
    response, steady = solution.irf("g"), solution.steady_state
    frame = response.to_frame("percent")
    for name, base, unit in [
        ("c", steady["c"], "% of steady state"),
        ("tau_k", 1, "points"),
        ("b", steady["y"], "output"),
    ]:
        assert_close(frame[name], 100 * response[name] / base, 1e-14)
        assert unit in frame.attrs["units"][name]
    undeclared = brock_mirman().solve().irf("z")
    assert_close(undeclared.to_frame("percent")["k"], undeclared["k"], 0)


def test_saved_tables_read_back(tmp_path):
    response = solution_of("rbc_tax").irf("z")
    for name in ("out.csv", "out.json"):
        response.save(tmp_path / name)
    assert_close(pd.read_csv(tmp_path / "out.csv", index_col="period"), response.to_frame(), 1e-12)
    assert json.loads((tmp_path / "out.json").read_text())["data"]["y"] == response["y"].tolist()


def test_overlays_are_labelled_and_mark_the_landing():
    solution = solution_of("fiscal_news")
    figure = sm.plot({"News": solution.irf("gy", news=3), "Surprise": solution.irf("gy")}, ["y", "gy"])
    assert [(axes.get_title(), axes.get_ylabel()) for axes in figure.axes] == [
        ("Output", "% of steady state"),
        ("Government share of output", "percentage points"),
    ]
    assert {text.get_text() for text in figure.legends[0].texts} == {"News", "Surprise", "Announced change lands"}
