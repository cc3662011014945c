"""The OLG economy written out cohort by cohort, as one large Dynare model.

It shares no method with the sequence-space solution: the steady state comes from
dense Newton steps and the dynamics from Dynare's QZ decomposition.
"""

import numpy as np
from scipy.optimize import fsolve

DEFAULTS = {
    "work_periods": 160,
    "retired_periods": 80,
    "periods_per_year": 4,
    "type_variance": 0.38,
    "beta": 0.9909,
    "sigma": 2.0,
    "gamma": 0.981,
    "eta": 7.0,
    "eta0": 0.26,
    "alpha": 0.36,
    "delta": 0.019,
    "epsilon": 6.0,
    "calvo": 0.25,
    "pi_bar": 1.013,
    "replacement": 0.3,
    "newborn_cash": 0.21,
    "a0": 0.258,
    "a1": 0.768,
    "a2": 0.031,
    "mean_income": 50.0,
    "rho_z": 0.95,
    "rho_theta": 0.49,
    "rho_tax": 0.9,
    "rho_pension": 0.9,
    "rho_g": 0.9,
}
# z and theta move productivity and money growth in logs; tax and pension scale the tax schedule
# and the pension by one plus their value; g is purchases, in units of steady-state output.
SHOCKS = ["z", "theta", "tax", "pension", "g"]
# Hansen's (1993) efficiency by age, linear between these points.
AGES = [20, 23, 30, 40, 50, 64]
EFFICIENCY = [0.596473, 0.714781, 0.985905, 1.068064, 1.125575, 1.022055]


def efficiency(p):
    """Efficiency by type and age: mean one over workers, zero in retirement."""
    by_age = np.interp(20 + np.arange(p["work_periods"]) / p["periods_per_year"], AGES, EFFICIENCY)
    by_type = np.exp(np.sqrt(p["type_variance"]) * np.array([-1.0, 1.0]))
    working = np.outer(by_type / by_type.mean(), by_age / by_age.mean())
    return np.pad(working, ((0, 0), (0, p["retired_periods"])))


def tax(y, p, scale):
    """Gouveia and Strauss's schedule. The oldest borrow against their cash: a loss is not taxed."""
    y = np.where(np.real(y) > 0, y, 0)
    return p["a0"] * y * (1 - (1 + scale * y ** p["a1"]) ** (-1 / p["a1"]))


def marginal_tax(y, p, scale):
    y = np.where(np.real(y) > 0, y, 0)
    return p["a0"] * (1 - (1 + scale * y ** p["a1"]) ** (-1 / p["a1"] - 1))


def life(x, e, g, p):
    """One type's residuals and profiles, given x = (capital, log money, logit hours, log consumption)."""
    S, W = len(e), p["work_periods"]
    k_next, m_next = np.r_[x[: S - 1], 0], np.r_[np.exp(x[S - 1 : 2 * S - 2]), 0]
    n = np.r_[1 / (1 + np.exp(-x[2 * S - 2 : -S])), np.zeros(S - W)]
    k, cash = np.r_[0, k_next[:-1]], np.r_[g["m1"], m_next[:-1]] / p["pi_bar"]
    y = g["r"] * k + g["w"] * e * n
    paid, keep = tax(y, p, g["scale"]), 1 - marginal_tax(y, p, g["scale"])
    net = y - paid + (np.arange(S) >= W) * g["pension"] + g["transfer"] + g["profit"]
    c = np.exp(x[-S:])
    bundle = (c ** p["gamma"] * cash ** (1 - p["gamma"])) ** (1 - p["sigma"])
    lam, u_cash = p["gamma"] * bundle / c, (1 - p["gamma"]) * bundle / cash
    residual = np.r_[
        (1 - p["delta"]) * k + cash + net - k_next - m_next - c,
        p["beta"] * lam[1:] * (1 - p["delta"] + g["r"] * keep[1:]) / lam[:-1] - 1,
        p["beta"] * (lam[1:] + u_cash[1:]) / p["pi_bar"] / lam[:-1] - 1,
        np.log(p["eta0"] * (1 - n[:W]) ** -p["eta"] / (lam * g["w"] * e * keep + (e == 0))[:W]),
    ]
    return residual, {
        "k": k_next,
        "m": m_next,
        "n": n,
        "c": c,
        "lam": lam,
        "y": y,
        "tax": paid,
        "net": net,
        "wealth": k + cash,
    }


def solve_life(x, e, g, p):
    """Damped Newton with a complex-step Jacobian."""
    for _ in range(200):
        f = life(x, e, g, p)[0]
        if np.abs(f).max() < 2e-13:
            return x
        jacobian = np.array([life(x + 1e-30j * d, e, g, p)[0].imag for d in np.eye(len(x))]).T / 1e-30
        step, size = np.linalg.solve(jacobian, -f), 1.0
        if np.abs(step).max() < 1e-12:
            return x + step
        with np.errstate(all="ignore"):
            while not np.linalg.norm(life(x + size * step, e, g, p)[0]) < np.linalg.norm(f) + 1e-10:
                size /= 2
        x = x + size * step
    raise RuntimeError("the life-cycle problem did not converge")


def steady_state(p):
    e = efficiency(p)
    S, W = e.shape[1], p["work_periods"]
    mc = 1 - 1 / p["epsilon"]
    hump = np.minimum(np.arange(1, S) / W, np.arange(S - 1, 0, -1) / (S - W))
    xs = [
        np.r_[0.08 * S * hump * row.max(), np.full(S - 1, np.log(0.4)), np.full(W, -0.5), np.full(S, -0.5)] for row in e
    ]
    found = {}

    def gaps(u):
        K, N, transfer, pension, m1 = u
        Y = K ** p["alpha"] * N ** (1 - p["alpha"])
        g = {
            "r": mc * p["alpha"] * Y / K,
            "w": mc * (1 - p["alpha"]) * Y / N,
            "profit": (1 - mc) * Y,
            "transfer": transfer,
            "pension": pension,
            "m1": m1,
            "scale": p["a2"] * (p["mean_income"] / (mc * Y)) ** p["a1"],
        }
        xs[:] = [solve_life(x, row, g, p) for x, row in zip(xs, e, strict=False)]
        lives = [life(x, row, g, p)[1] for x, row in zip(xs, e, strict=False)]
        h = {name: np.array([one[name] for one in lives]) for name in lives[0]}
        M, hours = h["m"].mean(), h["n"][:, :W].mean()
        found.update(g, Y=Y, K=K, N=N, M=M, hours=hours, mc=mc, e=e, households=h)
        seigniorage = M * (1 - 1 / p["pi_bar"]) - m1 / p["pi_bar"] / S
        return [
            h["k"].mean() - K,
            (e * h["n"]).mean() - N,
            h["tax"].mean() + seigniorage - transfer - pension * (S - W) / S,
            p["replacement"] * (1 - tax(mc * Y, p, g["scale"]) / (mc * Y)) * g["w"] * hours - pension,
            p["newborn_cash"] * h["net"][:, 0].mean() - m1,
        ]

    k_over_n = (mc * p["alpha"] / (1.2 * (1 / p["beta"] - 1 + p["delta"]) + 0.002)) ** (1 / (1 - p["alpha"]))
    w = mc * (1 - p["alpha"]) * k_over_n ** p["alpha"]
    root = fsolve(gaps, [0.22 * k_over_n, 0.22, 0.02 * w, 0.09 * w, 0.05 * w], xtol=1e-13, factor=0.1)
    assert np.abs(gaps(root)).max() < 1e-10
    return found


def gini(names, levels):
    """The Gini coefficient of equally large groups, with ranks held at the steady state's."""
    count = len(names)
    weights = (2 * np.argsort(np.argsort(levels, kind="stable")) + 1 - count) / count
    top = "+".join(f"({w!r})*({x})" for w, x in zip(weights.tolist(), names, strict=False))
    return f"({top})/({'+'.join(names)})", float(weights @ levels / levels.sum())


def model_text(p):
    ss = steady_state(p)
    h, e = ss["households"], ss["e"]
    S, W = e.shape[1], p["work_periods"]
    values, equations = {}, []
    terms = {name: [] for name in ("k", "m", "c", "en", "n", "tax", "y", "net", "wealth", "c_retired")}

    def paid(y, taxed):
        return f"a0*(1+tax)*({y}*x-(({y}*x)^(-a1)+scale)^(-1/a1))" if taxed else "0"

    def keep(y, lead, taxed):
        return f"(1-x{lead}*a0*(1+tax{lead})*(1-(1+scale*({y}*x{lead})^a1)^(-1/a1-1)))" if taxed else "1"

    taxed = h["y"] > 0
    for j, s in np.ndindex(e.shape):
        v, old, young = f"_{j}_{s}", f"_{j}_{s + 1}(+1)", f"_{j}_{s - 1}(-1)"
        k, cash = (f"k{young}", f"m{young}/pi") if s else ("0", "m1/pi")
        labor = f"{e[j, s].item()!r}*n{v}" if s < W else "0"
        saving = f"k{v}+m{v}" if s < S - 1 else "0"
        equations += [
            f"y{v} = r*{k}+w*{labor}",
            f"net{v} = y{v}-{paid('y' + v, taxed[j, s])}+{int(s >= W)}*pension_bar*(1+pension)/x+transfer+profit",
            f"c{v}+{saving} = (1-delta)*{k}+{cash}+net{v}",
            f"lam{v}*c{v} = gamma*(c{v}^gamma*({cash})^(1-gamma))^(1-sigma)",
        ]
        own = ["y", "net", "c", "lam"]
        if s < W:
            equations.append(f"eta0*(1-n{v})^(-eta) = lam{v}*w*{e[j, s].item()!r}*{keep('y' + v, '', taxed[j, s])}")
            own.append("n")
        if s < S - 1:
            next_y = f"(r(+1)*k{v}+w(+1)*{e[j, s + 1].item()!r}*n{old})" if s + 1 < W else f"(r(+1)*k{v})"
            next_c = f"(lam{old}/gamma*(m{v}/pi(+1))^((gamma-1)*(1-sigma)))^(1/(gamma*(1-sigma)-1))"
            equations += [
                f"lam{v} = beta*lam{old}*(1-delta+r(+1)*{keep(next_y, '(+1)', taxed[j, s + 1])})",
                f"lam{v} = beta*lam{old}*(1/pi(+1)+(1-gamma)/gamma*{next_c}/m{v})",
            ]
            own += ["k", "m"]
        values |= {name + v: h[name][j, s].item() for name in own}
        for name in set(own) & set(terms):
            terms[name].append(name + v)
        terms["en"].append(labor)
        terms["c_retired"].append(f"c{v}" if s >= W else "0")
        terms["tax"].append(paid("y" + v, taxed[j, s]))
        terms["wealth"].append(f"{k}+{cash}")

    def mean(name, count=e.size):
        return f"({'+'.join(terms[name])})/{count}"

    equations += [
        f"K = {mean('k')}",
        f"M = {mean('m')}",
        f"C = {mean('c')}",
        f"N = {mean('en')}",
        f"hours = {mean('n', 2 * W)}",
        f"taxes = {mean('tax')}",
        "Y = exp(z)*K(-1)^alpha*N^(1-alpha)",
        "I = K-(1-delta)*K(-1)",
        "x = pi/pi_bar",
        "r*K(-1) = mc*alpha*Y",
        "w*N = mc*(1-alpha)*Y",
        "profit = (1-mc)*Y",
        "log(x) = beta*log(x(+1))+(1-calvo)*(1-beta*calvo)/calvo*log(mc/(1-1/epsilon))",
        "M = pi_bar*exp(theta)*M(-1)/pi",
        f"transfer+Y_bar*g+pension_bar*(1+pension)/x*{S - W}/{S} = taxes+M-M(-1)/pi-m1/pi/{S}",
        f"C_retired = {mean('c_retired', 2 * (S - W))}",
        *(f"{x} = rho_{x}*{x}(-1)+e_{x}+news_{x}(-@{{H}})" for x in SHOCKS),
    ]
    values |= {name: ss[name] for name in ("K", "M", "N", "Y", "hours", "r", "w", "mc", "profit", "transfer")}
    values |= {"C": h["c"].mean(), "taxes": h["tax"].mean(), "I": p["delta"] * ss["K"], "x": 1, "pi": p["pi_bar"]}
    values |= dict.fromkeys(SHOCKS, 0) | {"C_retired": h["c"][:, W:].mean()}
    for name, of in (("gini_wealth", "wealth"), ("gini_market_income", "y"), ("gini_net_income", "net")):
        formula, values[name] = gini(terms[of], h[of].ravel())
        equations.append(f"{name} = {formula}")
    parameters = p | {"scale": ss["scale"], "m1": ss["m1"], "pension_bar": ss["pension"], "Y_bar": ss["Y"]}
    return "\n".join(
        [
            f"var {' '.join(values)};",
            *(f"varexo e_{x} news_{x};" for x in SHOCKS),
            f"parameters {' '.join(parameters)};",
            *(f"{name} = {float(value)!r};" for name, value in parameters.items()),
            "model;",
            *(f"{line};" for line in equations),
            "end;",
            "initval;",
            *(f"{name} = {float(value)!r};" for name, value in values.items()),
            "end;",
        ]
    )
