"""The search economies: all shocks, the family beside uninsured households, and an extension of benefits."""

import numpy as np
from replication import comparison, run, save

import ssj_models as sm

SHOWN = ["Y", "u", "v", "ce", "cu", "w", "pi", "i"]


def replicate(out):
    models = {"Family": sm.load("search_family"), "Uninsured households": sm.load("search_hank")}
    for shock in dict.fromkeys(name for model in models.values() for name in model.shocks):
        having = {label: model for label, model in models.items() if shock in model.shocks}
        responses = {
            label: model.solve().irf(shock, model.parameters[f"sd_{shock}"]) for label, model in having.items()
        }
        moved = next(iter(having.values())).shocks[shock].variable
        sm.plot(responses, [moved, *SHOWN], out=out / f"responses_to_{shock}.png")
        save(responses, out, f"responses_to_{shock}")

    # Benefits last twice as long on impact.
    extension = sm.load("search_hank", "limited_benefits").solve().transition("duration", np.log(2))
    shown = ["duration", "exhausted", "benefits_paid", "u", "C", "ce", "cu", "B", "pi"]
    sm.plot(extension, shown, out=out / "benefit_extension.png")
    extension.save(out / "benefit_extension.csv", units="percent")
    sm.plot(extension.channels("C", units="percent"), out=out / "benefit_extension_channels.png")

    rigidities = {"wage_rigidity": np.linspace(0, 1, 21)}, {"wage_elasticity": np.linspace(0, 1, 21)}
    for model, rigidity in zip(models.values(), rigidities, strict=True):
        existence = sm.sweep(model, {"psi": np.linspace(0.55, 4.05, 36)} | rigidity, "margin()")
        existence.drop(columns="reason").to_csv(out / f"existence_{model.name}.csv", index=False)
        sm.plot(existence, "status", out=out / f"existence_{model.name}.png")

    # The source publishes no results, only these targets.
    rows = []
    for label, model in models.items():
        steady = model.steady_state()
        rows += [
            (f"{label}: unemployment, percent", 6.2, 100 * steady["u"], 0.05),
            (f"{label}: monthly interest rate, percent", 0.3, 100 * steady["i"], 0.005),
            (f"{label}: consumption of the unemployed over the employed", 0.72, steady["cu"] / steady["ce"], 0.005),
            (f"{label}: benefit over the wage", 0.3, steady["tau_u"] / steady["w"], 0.005),
        ]
    return comparison(rows)


if __name__ == "__main__":
    run(replicate, __doc__)
