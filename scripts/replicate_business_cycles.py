"""The taxed real business cycle and Walsh's cash-in-advance economy: responses and moments."""

from replication import comparison, run

import ssj_models as sm


def replicate(out):
    models = {name: sm.load(name) for name in ("rbc_tax", "cash_in_advance")}
    for name, model in models.items():
        solution = model.solve()
        for shock in model.shocks:
            response = solution.irf(shock)
            response.save(out / f"{name}_{shock}.png")
            response.save(out / f"{name}_{shock}.csv", units="percent")
        table = solution.moments(hp=1600).to_frame(variables=["y", "c", "i", "n", "k", "w", "r"])
        table.to_csv(out / f"{name}_moments.csv")
        print(f"{name}, HP(1600)\n{table[['sd', 'relative_sd', 'autocorr(1)', 'corr(0)']].round(3)}\n")

    # The sources publish no responses or moments, only these properties.
    rbc, cash = (model.steady_state() for model in models.values())
    neutral = models["cash_in_advance"].replace(rho_theta=0).solve().irf("theta")
    return comparison(
        [
            ("rbc_tax: the interest rate is 1 / beta - 1, percent", 100 * (1 / 0.99 - 1), 100 * rbc["r"], 1e-9),
            ("cash_in_advance: hours", 1 / 3, cash["n"], 1e-9),
            ("cash_in_advance: effect on output of money without persistence", 0, abs(neutral["y"]).max(), 1e-9),
        ]
    )


if __name__ == "__main__":
    run(replicate, __doc__)
