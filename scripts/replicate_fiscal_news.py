"""Solís-García (2011), chapter 2: figures 2.1 to 2.3, and the model rows of table 2.5."""

import pandas as pd
from replication import comparison, run, save

import ssj_models as sm

FIGURES = {"gy": "figure_2_1", "tau_n": "figure_2_2", "tau_k": "figure_2_3"}
# The standard deviation relative to output, then the correlations with output from lag +2 to -2.
TABLE_2_5 = {
    "benchmark": {
        "c": (0.793, 0.607, 0.749, 0.871, 0.715, 0.540),
        "i": (2.625, 0.521, 0.685, 0.797, 0.748, 0.646),
        "g": (1.498, 0.556, 0.667, 0.793, 0.638, 0.488),
        "n": (1.481, 0.648, 0.762, 0.839, 0.723, 0.555),
    },
    "news": {
        "c": (0.510, 0.034, 0.030, 0.014, -0.044, -0.094),
        "i": (5.361, 0.632, 0.813, 0.913, 0.871, 0.741),
        "g": (1.098, 0.710, 0.833, 0.886, 0.760, 0.565),
        "n": (1.611, 0.741, 0.885, 0.947, 0.864, 0.676),
    },
}
COLUMNS = ["relative_sd", "corr(+2)", "corr(+1)", "corr(0)", "corr(-1)", "corr(-2)"]


def table_2_5(solution, published, label, out):
    """The dissertation simulates one sample of 209 quarters, so the tolerance is two standard errors of that."""
    exact = solution.moments(hp=1600).to_frame(variables=published)
    exact.to_csv(out / f"table_2_5_{label}.csv")
    samples = [solution.moments(hp=1600, samples=1, periods=209, seed=seed) for seed in range(100)]
    errors = pd.concat(each.to_frame(variables=published)[COLUMNS] for each in samples).groupby("variable").std()
    return [
        (f"table 2.5, {label}: {name}, {column}", value, exact.loc[name, column], 2 * errors.loc[name, column])
        for name, values in published.items()
        for column, value in zip(COLUMNS, values, strict=True)
    ]


def replicate(out):
    solutions = {label: sm.load("fiscal_news", label).solve() for label in TABLE_2_5}
    news, surprise = {}, {}
    for shock, figure in FIGURES.items():
        responses = {
            "With news": solutions["news"].irf(shock, news=3),
            "Benchmark": solutions["benchmark"].surprises([sm.Surprise(3, shock)]),
        }
        sm.plot(responses, [shock, "y", "c", "i", "n", "k"], out=out / f"{figure}.png")
        save(responses, out, figure)
        news[shock], surprise[shock] = (response.to_frame("percent") for response in responses.values())
    # The text gives rounded readings of its figures.
    rows = [
        ("g news: investment on impact", 0.6, news["gy"]["i"][0], 0.12),
        ("g news: investment at its peak", 1.3, news["gy"]["i"].max(), 0.12),
        ("g, benchmark: output at its peak", 1.2, surprise["gy"]["y"].max(), 0.12),
        ("g, benchmark: investment at its peak", 1.8, surprise["gy"]["i"].max(), 0.18),
        ("g, benchmark: hours at their peak", 1.2, surprise["gy"]["n"].max(), 0.12),
        ("g, benchmark: consumption at its trough", -0.4, surprise["gy"]["c"].min(), 0.12),
        ("tau_n news: investment before the change", 0.5, news["tau_n"]["i"][:3].max(), 0.12),
        ("tau_n news: hours in period 3", -0.5, news["tau_n"]["n"][3], 0.12),
        ("tau_n news: investment at its trough", -2.5, news["tau_n"]["i"].min(), 0.25),
        ("tau_n, benchmark: investment at its trough", -3, surprise["tau_n"]["i"].min(), 0.3),
        (
            "tau_k news: output, investment and hours fall first",
            1,
            (news["tau_k"][["y", "i", "n"]][:3] < 0).all(axis=None) * 1,
            0,
        ),
    ]
    for label, published in TABLE_2_5.items():
        rows += table_2_5(solutions[label], published, label, out)
    return comparison(rows)


if __name__ == "__main__":
    run(replicate, __doc__)
