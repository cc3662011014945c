"""Solís-García (2011), chapter 3: figures 3.1 to 3.12, and where an equilibrium exists."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from replication import comparison, run, save

import ssj_models as sm

SHORT, LONG = 40, 200


def accumulated(solution, response):
    """Debt and the deficit with no rule, in percent of output, as the budget piles them up at a risk-free rate.

    The dissertation's benchmark debt instead jumps on impact, through its return, so that it can come back.
    """
    steady = solution.steady_state
    debt, interest = [0.0], -np.diff(response["lam"], prepend=response["lam"][0]) / steady["lam"] / steady["beta"]
    primary = response["g"] + response["v"] - response["labor_taxes"] - response["capital_taxes"]
    for flow in primary + interest * steady["debt_ratio"] * steady["y"]:
        debt.append(debt[-1] / steady["beta"] + flow)
    return {
        "b": 100 * np.array(debt[1:]) / steady["y"],
        "d": 100 * (debt[1:] + response["capital_taxes"]) / steady["y"],
    }


def with_debt(frames, names, model, path):
    """Like `sm.plot`, for frames that hold the accumulated debt."""
    rows = 1 if len(names) < 4 else 2
    figure, panels = plt.subplots(rows, len(names) // rows, figsize=(9.6, 1 + 2.4 * rows), layout="constrained")
    for name, axes in zip(names, panels.flat, strict=True):
        for (label, frame), style in zip(frames.items(), ("-", "--"), strict=True):
            axes.plot(frame[name], style, label=label)
        axes.set(title=model.variables[name].label, xlabel="Quarters", ylabel=frames["Tax rule"].attrs["units"][name])
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    figure.savefig(path, dpi=150)
    plt.close(figure)


def replicate(out):
    model, benchmark = sm.load("tax_rule"), sm.load("tax_rule", rule="none").solve()
    rule, none = {}, {}
    for shock, first in (("z", 1), ("g", 5), ("v", 9)):
        for number, periods in ((first, SHORT), (first + 1, LONG)):
            responses = {
                "Tax rule": model.solve().irf(shock, periods=periods),
                "Benchmark": benchmark.irf(shock, periods=periods),
            }
            sm.plot(responses, [shock, "y", "c", "x", "n", "k"], out=out / f"figure_3_{number}.png")
        save(responses, out, f"responses_to_{shock}")
        rule[shock] = responses["Tax rule"].to_frame("percent")
        none[shock] = (
            responses["Benchmark"].to_frame("percent").assign(**accumulated(benchmark, responses["Benchmark"]))
        )
        frames = {"Tax rule": rule[shock], "Benchmark, with debt piled up from the budget": none[shock]}
        with_debt(frames, ["b", "tau_k"], model, out / f"figure_3_{first + 2}.png")
        short = {label: frame[:SHORT] for label, frame in frames.items()}
        with_debt(short, [shock, "r", "k", "d", "b", "tau_k"], model, out / f"figure_3_{first + 3}.png")
        pd.DataFrame(accumulated(benchmark, responses["Benchmark"])).rename_axis("period").to_csv(
            out / f"debt_after_{shock}.csv"
        )

    points = {"psi": np.linspace(0, 1.5, 61), "debt_ratio": np.linspace(0.2, 8, 40), "rule": ["capital", "labor"]}
    existence = sm.sweep(model, points, "margin()")
    existence.drop(columns="reason").to_csv(out / "existence.csv", index=False)
    sm.plot(existence, "status", out=out / "existence_tax_rule.png")

    # The text gives rounded readings of its figures.
    readings = [
        ("z: hours on impact", 0.6, rule["z"]["n"][0]),
        ("z: debt at its trough", -1, rule["z"]["b"].min()),
        ("z: tau_k at its trough", -1.5, rule["z"]["tau_k"].min()),
        ("g: investment on impact", -6, rule["g"]["x"][0]),
        ("g: debt at its peak", 4, rule["g"]["b"].max()),
        ("g: tau_k at its peak", 3.5, rule["g"]["tau_k"].max()),
        ("v: debt at its peak", 5, rule["v"]["b"].max()),
        ("v: tau_k at its peak", 4.5, rule["v"]["tau_k"].max()),
        ("g, no rule: hours on impact", 1.4, none["g"]["n"][0]),
        ("g, no rule: output on impact", 0.9, none["g"]["y"][0]),
        ("g, no rule: investment on impact", -0.8, none["g"]["x"][0]),
        ("v, no rule: debt on impact", 15, none["v"]["b"][0]),
    ]
    return comparison([(what, published, ours, max(0.12, abs(published) / 10)) for what, published, ours in readings])


if __name__ == "__main__":
    run(replicate, __doc__)
