"""Solve the reference cases with Dynare and write one JSON file for each.

Needs Debian's dynare and octave packages. Usage: python generate.py [CASE ...]
"""

import json
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import olg_stacked

HERE = Path(__file__).parent
SIZE = 0.01
HELPERS = {"promised", "ahead", "dep", "p_A", "p_B", "outside", "lam", "chi"}

BENCHMARK_2011 = {
    "phi": 4.244,
    "nu": 0.6388,
    "kappa": 3.5399,
    "delta2": 0.2124,
    "rho_z": 0.7952,
    "rho_mu": 0.0768,
    "rho_tau_k": 0.9880,
    "rho_tau_n": 0.9894,
    "rho_gy": 0.9750,
}
ANNUAL_OLG = {
    "work_periods": 40,
    "retired_periods": 20,
    "periods_per_year": 1,
    "beta": 0.964,
    "delta": 0.074,
    "pi_bar": 1.053,
    "gamma": 0.995,
    "rho_z": 0.8,
    "rho_theta": 0.2,
    "calvo": 0.1,
}
CASES = {
    "rbc_tax": ("rbc_tax", {}),
    "cash_in_advance": ("cash_in_advance", {}),
    "cash_in_advance.feedback": ("cash_in_advance", {"feedback": -0.15, "rho_theta": 0.75}),
    "fiscal_news": ("fiscal_news", {}),
    "fiscal_news.benchmark": ("fiscal_news", BENCHMARK_2011),
    "tax_rule": ("tax_rule", {"rule": "capital", "debt": "contingent"}),
    "tax_rule.risk_free": ("tax_rule", {"rule": "capital", "debt": "risk_free"}),
    "tax_rule.labor": ("tax_rule", {"rule": "labor", "debt": "risk_free"}),
    "tax_rule.none": ("tax_rule", {"rule": "none"}),
    "search_family": ("search_family", {}),
    "search_family.rigid_wage": ("search_family", {"wage_rigidity": 0.9, "psi": 2.5}),
    "olg_ramsey": ("olg_ramsey", {}),
    "olg.annual": ("olg", ANNUAL_OLG),
    "olg": ("olg", {}),
}

SOLVE = """
steady(nocheck);
verbatim;
assert(max(abs(evaluate_static_model(oo_.steady_state, oo_.exo_steady_state, M_.params, M_, options_))) < 1e-9);
options_.order = 1; options_.qz_criterium = 1+1e-6; oo_.dr = set_state_space(oo_.dr, M_, options_);
tic; [dr, info] = resol(0, M_, options_, oo_); seconds = toc;
out = struct('info', info(1), 'seconds', seconds);
if info(1) == 0
  out.names = M_.endo_names(1:M_.orig_endo_nbr); out.shocks = M_.exo_names;
  out.steady = dr.ys(1:M_.orig_endo_nbr);
  keep = find(cellfun(@isempty, regexp(out.names, '_[01]_[0-9]+$')));
  out.names = out.names(keep); out.steady = out.steady(keep);
  states = M_.nstatic+(1:M_.nspred); x = dr.ghu; ma = zeros(length(keep), M_.exo_nbr, 4096);
  for t = 1:4096, ma(:, :, t) = x(dr.inv_order_var(keep), :); x = dr.ghx*x(states, :); end
  f = fopen('ma.bin', 'w'); fwrite(f, ma, 'double'); fclose(f);
end
f = fopen('out.json', 'w'); fputs(f, jsonencode(out)); fclose(f);
end;
"""


def reported(model, name):
    return name not in HELPERS and not (model.startswith("olg") and re.fullmatch(r"x|tax|pension|g|.*_[01]_\d+", name))


def model_text(model, settings, news):
    words = {"rule": "capital", "debt": "contingent"} | {k: v for k, v in settings.items() if isinstance(v, str)}
    head = f"@#define H = {news}\n" + "".join(f'@#define {k.upper()} = "{v}"\n' for k, v in words.items())
    if model == "olg":
        return head + olg_stacked.model_text(olg_stacked.DEFAULTS | settings)
    numbers = "".join(f"{k} = {v!r};\n" for k, v in settings.items() if k not in words)
    return head + (HERE / "dynare" / f"{model}.mod").read_text() + numbers


def run_dynare(text, folder):
    (folder / "m.mod").write_text(text)
    return subprocess.run(["octave", "-q", "--eval", "dynare m.mod nolog"], cwd=folder, capture_output=True, text=True)


def solve(model, settings, news=3, periods=40):
    """Responses to innovations of SIZE, as deviations in levels; period 0 is the announcement."""
    with tempfile.TemporaryDirectory() as name:
        folder, text = Path(name), model_text(model, settings, news)
        start = time.perf_counter()
        done = run_dynare(text + SOLVE, folder)
        if not (folder / "out.json").exists():
            raise RuntimeError(done.stdout[-3000:] + done.stderr[-3000:])
        out = json.loads((folder / "out.json").read_text())
        print(f"{model}: {time.perf_counter() - start:.1f} s, of which the solve {out['seconds']:.2f} s")
        case = {"model": model, "set": settings}
        if out["info"]:
            return case | {"verdict": {3: "no stable solution", 4: "indeterminate"}.get(out["info"], out["info"])}
        ma = SIZE * np.fromfile(folder / "ma.bin").reshape(4096, len(out["shocks"]), len(out["names"]))
    columns = {v: j for j, v in enumerate(out["names"]) if reported(model, v)}
    irf = []
    for j, innovation in enumerate(out["shocks"]):
        kind, shock = re.fullmatch(r"(e|news)_(.+)", innovation).groups()
        paths = {v: rounded(ma[:periods, j, column]) for v, column in columns.items()}
        irf.append({"shock": shock, "news": 0 if kind == "e" else news, "paths": paths})
    surprises = [j for j, innovation in enumerate(out["shocks"]) if innovation.startswith("e_")]
    spectrum = (np.abs(np.fft.fft(ma[:, surprises], axis=0)) ** 2).sum(axis=1)
    smooth = 4 * 1600 * (1 - np.cos(2 * np.pi * np.arange(4096) / 4096)) ** 2
    gain = (smooth / (1 + smooth))[:, None]

    def by_name(values):
        return {v: rounded(values[column]) for v, column in columns.items()}

    return case | {
        "verdict": "unique",
        "size": SIZE,
        "steady_state": by_name(np.array(out["steady"])),
        "irf": irf,
        "sd": by_name(np.sqrt(spectrum.mean(axis=0))),
        "sd_hp1600": by_name(np.sqrt((spectrum * gain**2).mean(axis=0))),
    }


def rounded(values):
    return np.vectorize(lambda x: float(f"{x:.11g}") if abs(x) > 1e-15 else 0.0)(values).tolist()


if __name__ == "__main__":
    (HERE / "cases").mkdir(exist_ok=True)
    for label in sys.argv[1:] or CASES:
        (HERE / "cases" / f"{label}.json").write_text(json.dumps(solve(*CASES[label])) + "\n")
