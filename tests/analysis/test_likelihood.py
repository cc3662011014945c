import numpy as np
import pandas as pd
import pytest
import scipy.stats
from support import CASES, assert_close, brock_mirman, read_case, solution_of

import ssj_models as sm

DATA = pd.read_csv(CASES / "simulated.csv", index_col=0)


def test_it_equals_dynares_kalman_filter():
    case, model, ragged = read_case("likelihood"), sm.load("fiscal_news"), DATA.copy()
    ragged.loc[:19, "n"] = np.nan
    assert model.log_likelihood(CASES / "simulated.csv") == pytest.approx(case["log_likelihood"], abs=1e-5)
    assert model.log_likelihood(ragged) == pytest.approx(case["log_likelihood_without_first_20_of_n"], abs=1e-5)


def loadings(solution, shocks, names, periods, past=1500):
    """The observables as a matrix times all past and present innovations, straight from the responses."""
    lags = np.arange(periods)[:, None] - np.arange(-past, periods)
    responses = [solution.irf(shock, sd, news, periods + past) for shock, sd, news in shocks]
    blocks = [[np.where(lags >= 0, each[name][lags], 0) for each in responses] for name in names]
    return np.array(blocks).transpose(2, 0, 1, 3).reshape(periods * len(names), -1)


@pytest.mark.parametrize(("name", "calibration"), [("olg", "annual"), ("search_hank", None), ("search_family", None)])
def test_likelihood_and_smoother_equal_brute_force_with_missing_values(name, calibration):
    model = sm.load(name, calibration)
    quiet = {f"sd_{shock}": 0.0 for shock in model.shocks}
    model = model.replace(**quiet | {"sd_z": 0.01, "sd_z_news2": 0.005, "error_w": 0.002, "error_pi": 0.001})
    solution, names = model.solve(), ["Y", "w", "pi"]
    data = solution.simulate(30, errors=True)[names].mask(np.random.default_rng(0).random((30, 3)) < 0.2)
    seen, matrix = data.notna().to_numpy().ravel(), loadings(solution, [("z", 0.01, 0), ("z", 0.005, 2)], names, 30)
    covariance = (matrix @ matrix.T + np.diag(np.tile([0, 0.002, 0.001], 30) ** 2))[np.ix_(seen, seen)]
    gaps = (data - [solution.steady_state[each] for each in names]).to_numpy().ravel()[seen]
    expected = scipy.stats.multivariate_normal(cov=covariance).logpdf(gaps)
    assert model.log_likelihood(data, names) == pytest.approx(expected, abs=1e-5)
    smoothed = (matrix[seen].T @ np.linalg.solve(covariance, gaps)).reshape(2, -1)[:, -30:]
    assert_close(solution.smooth(data, names).shocks[["z", "z_news2"]], smoothed.T * [0.01, 0.005], 1e-6)


def test_a_long_autoregression_matches_its_closed_form():
    model = brock_mirman()
    z = model.solve().simulate(3000)["z"].to_numpy() - 1
    expected = scipy.stats.norm(0, 0.01).logpdf(z[1:] - 0.9 * z[:-1]).sum() + scipy.stats.norm(
        0, 0.01 / 0.19**0.5
    ).logpdf(z[0])
    assert model.log_likelihood(pd.DataFrame({"z": 1 + z}), ["z"]) == pytest.approx(expected, abs=1e-7)


def test_the_decomposition_adds_up_to_the_data():
    solution = solution_of("fiscal_news")
    parts = solution.smooth(DATA).decomposition("n")
    assert_close(parts.drop(columns="Total").sum(axis=1), DATA["n"] - solution.steady_state["n"], 1e-7)
    assert abs(parts["Initial conditions"].iloc[-1]) < abs(parts["Initial conditions"].iloc[:10]).max()


def test_more_observables_than_shocks():
    data = solution_of("rbc_tax").simulate(30)
    with pytest.raises(sm.InputError, match=r"2 observables .* only 1 shocks"):
        sm.load("rbc_tax").log_likelihood(data, ["y", "c"])
    with pytest.raises(sm.ModelError, match="singular"):
        sm.load("rbc_tax", sd_tau=0.01, sd_z_news1=0.01).log_likelihood(data, ["y", "c", "i"])


def test_percent_in_place_of_gross_rates_is_pointed_out():
    with pytest.warns(sm.ModelWarning, match="growth_y are far from the model's scale"):
        sm.load("fiscal_news").log_likelihood(DATA.assign(growth_y=100 * (DATA["growth_y"] - 1)))


def test_data_of_another_frequency_are_refused():
    with pytest.raises(sm.InputError, match="one row a month"):
        sm.load("fiscal_news").log_likelihood(DATA.set_index(pd.period_range("1990-01", periods=208, freq="M")))


@pytest.mark.parametrize(("flags", "column"), [("", "gy_news3"), ("--decompose y", "Initial conditions")])
def test_from_the_command(ssj, flags, column):
    status, out, _ = ssj(
        ["smooth", "fiscal_news", "--data", str(CASES / "simulated.csv"), *f"{flags} --out x.csv --out x.png".split()]
    )
    assert (
        status == 0
        and f"{read_case('likelihood')['log_likelihood']:.3f}"[:-1] in out
        and column in pd.read_csv("x.csv")
    )
