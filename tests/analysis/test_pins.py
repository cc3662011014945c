import json
import re
from pathlib import Path

import pytest
from support import solution_of

import ssj_models as sm

SAMPLE = Path(__file__).parent / "samples" / "pin_v1.json"


def edited(tmp_path, change):
    pin = json.loads(SAMPLE.read_text())
    change(pin)
    (tmp_path / "pin.json").write_text(json.dumps(pin))
    return tmp_path / "pin.json"


def test_format_1_holds_the_responses_and_still_passes():
    entry = json.loads(SAMPLE.read_text())["responses"][3]
    response = solution_of("rbc_tax").irf(entry["shock"], news=entry["news"], periods=4)
    assert entry["news"] == 3 and entry["path"] == pytest.approx(response[entry["variable"]], rel=1e-9)
    sm.load("rbc_tax").check_against(SAMPLE)


@pytest.mark.parametrize(("name", "moved"), [("tax_rule", {"psi": 0.151}), ("krusell_smith", {"sd_skill": 0.51})])
def test_a_pin_passes_until_the_model_moves(tmp_path, name, moved):
    sm.load(name).pin(tmp_path / "pin.json")
    sm.load(name).check_against(tmp_path / "pin.json")
    with pytest.raises(sm.RegressionError, match=f"Parameters that changed: {next(iter(moved))} from"):
        sm.load(name, **moved).check_against(tmp_path / "pin.json")
    sm.load(name, **moved).check_against(tmp_path / "pin.json", tolerance=0.5)


def test_a_failure_names_the_variable_the_period_and_the_size(tmp_path):
    def nudge(pin):
        pin["responses"][4]["path"][2] -= 2e-8

    with pytest.raises(AssertionError, match=re.escape("c after z with news 3 changed in period 2 by +2e-08")):
        sm.load("rbc_tax").check_against(edited(tmp_path, nudge))


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        (lambda pin: pin["steady_state"].update(y=1.0), sm.RegressionError, "the steady state of y changed"),
        (lambda pin: pin["responses"][0].update(variable="gdp"), sm.RegressionError, "gdp is no longer"),
        (lambda pin: pin["responses"][0].update(shock="oil"), sm.RegressionError, "oil is no longer"),
        (lambda pin: pin["responses"][0].update(path=[float("nan")]), sm.InputError, "nan"),
        (lambda pin: pin["responses"][0].update(path=[]), sm.InputError, "not a file of pinned results"),
        (lambda pin: pin["responses"][0].pop("variable"), sm.InputError, "lacks 'variable'"),
        (lambda pin: pin.update(format=2), sm.InputError, "Upgrade"),
        (lambda pin: pin.update(tolerance=float("nan")), sm.InputError, "tolerance"),
        (lambda pin: pin.update(steady_state={}), sm.InputError, "pins nothing"),
    ],
)
def test_no_damaged_pin_passes(tmp_path, change, error, words):
    with pytest.raises(error, match=words):
        sm.load("rbc_tax").check_against(edited(tmp_path, change))


def test_from_the_command(ssj):
    assert ssj("check rbc_tax --pin pin.json")[0] == ssj("check rbc_tax --against pin.json")[0] == 0
    status, _, errors = ssj("check rbc_tax --against pin.json --set rho_z=0.94")
    assert status == 1 and "after z changed in period" in errors
