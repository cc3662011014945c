from pathlib import Path

import pandas as pd
import pytest
from support import ROOT, assert_close, solution_of


def test_the_main_job(ssj):
    status, out, _ = ssj("irf fiscal_news --shock tau_k --news 3 --out tax.png --out tax.csv")
    assert status == 0 and "Output, % of steady state" in out
    assert Path("tax.png").read_bytes().startswith(b"\x89PNG")
    expected = solution_of("fiscal_news").irf("tau_k", news=3).to_frame("percent")
    assert_close(pd.read_csv("tax.csv", index_col="period"), expected, 1e-12)


def test_cases_side_by_side(ssj):
    assert ssj("irf tax_rule --shock g --versus rule=none --units level --out both.csv --out both.svg")[0] == 0
    table = pd.read_csv("both.csv").set_index("case")
    assert_close(table.loc["rule=none", "y"], solution_of("tax_rule", rule="none").irf("g")["y"], 1e-12)
    assert table.loc["rule=none", "b"].isna().all()


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("list", "search_family"),
        ("describe tax_rule --out dag.png --out all.json", "table 3.1"),
        ("steady cash_in_advance --set n_bar=0.25 --out ss.csv", "calibrated to n_bar"),
        ("check fiscal_news --calibration benchmark", "identity household_budget"),
    ],
)
def test_commands_print_their_results(ssj, line, words):
    status, out, _ = ssj(line)
    assert status == 0 and words in out


def test_a_users_file(ssj):
    Path("mine.py").write_text(
        (ROOT / "tests" / "support.py").read_text().replace("parents[1]", "parent") + "m = brock_mirman()"
    )
    assert ssj("irf mine.py:m --shock z --set rho_z=0.5 --out z.csv")[0] == 0
    assert pd.read_csv("z.csv")["z"][1] == pytest.approx(0.005)
    Path("broken.py").write_text("\nx = 1 / 0")
    assert ssj("steady broken.py:m")[::2] == (
        2,
        "error: Running broken.py, line 2 fails with ZeroDivisionError: division by zero\n",
    )


@pytest.mark.parametrize(
    ("line", "status", "words"),
    [
        ("irf nothing --shock z", 2, "Unknown model"),
        ("irf cash_in_advance --shock x --set Phi=3", 2, "Unknown shock"),
        ("irf rbc_tax --shock z --set beta=nan", 2, "finite"),
        ("irf rbc_tax --shock z --set beta", 2, "NAME=VALUE"),
        ("irf rbc_tax --shock z --periods 999999999", 2, "periods"),
        ("irf rbc_tax --shock z --units percentage", 2, "'percent'"),
        ("irf rbc_tax --shock z --out good.csv --out missing/x.csv", 2, "does not exist"),
        ("irf rbc_tax --shock z --out x.docx", 2, ".csv"),
        ("irf rbc_tax --shock z --calibration none.toml", 2, "Cannot read"),
        ("irf rbc_tax", 2, "--shock"),
        ("irf cash_in_advance --shock z --set Phi=3 --out x.csv", 1, "indeterminate"),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(ssj, line, status, words):
    found, out, err = ssj(line)
    assert (found, out, list(Path().iterdir())) == (status, "", [])
    assert words in err and "Traceback" not in err


def test_check_fails_for_an_explosive_model(ssj):
    status, out, _ = ssj("check tax_rule --set psi=0")
    assert status == 1 and "no stable solution" in out
