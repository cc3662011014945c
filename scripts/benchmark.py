"""Time the package against its peers, in one run and at fresh parameters.

Usage: python scripts/benchmark.py [--dynare] [NAME ...]. Without names, all benchmarks run.
--dynare also times Dynare, which needs Octave and takes several minutes.
"""

import contextlib
import importlib
import itertools
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import sequence_jacobian  # noqa: F401  (first, so that the peer runs exactly as it does by itself)

import ssj_models as sm

sys.path.append(str(Path(__file__).parents[1] / "tests" / "reference"))
BENCHMARKS = {}
COUNTER = itertools.count(1)


def benchmark(function):
    BENCHMARKS[function.__name__] = function
    return function


def fresh(value):
    """A value never used before, so that no cache can help."""
    return value * (1 + 0.02 * (next(COUNTER) * 0.618034 % 1))


def seconds(task, repeats=5, warm=True):
    """The median time, after one run that compiles and traces."""
    times = []
    for _ in range(repeats + warm):
        start = time.perf_counter()
        task()
        times.append(time.perf_counter() - start)
    return statistics.median(times[warm:])


def report(what, ours, peer="", theirs=None):
    against = f"; {peer} {1000 * theirs:,.1f} ms; ratio {theirs / ours:,.1f}" if theirs else ""
    print(f"{what}: {1000 * ours:,.2f} ms{against}", flush=True)


def with_dynare(task):
    return seconds(task, 1, warm=False) if "--dynare" in sys.argv else None


def all_responses(model):
    solution = model.solve()
    return [solution.irf(shock, news=news) for shock in model.shocks for news in (0, 3)]


@benchmark
def simple():
    model = sm.load("fiscal_news")
    dag, inputs, T = model.dag, [shock.input for shock in model.shocks.values()], 600

    def plain():
        steady = model.replace(kappa=fresh(1.5)).steady_state()
        G = dag.solve_jacobian(steady, model.unknowns, model.targets, inputs, T=T)
        paths = {name: 0.01 * steady[f"rho_{name}"] ** np.arange(T) for name in inputs}
        return [G @ {name: np.r_[np.zeros(news), path[: T - news]]} for name, path in paths.items() for news in (0, 3)]

    ours = seconds(lambda: all_responses(model.replace(kappa=fresh(1.5))), 100)
    report("fiscal_news: replace, solve and all responses", ours, "sequence-jacobian", seconds(plain, 3))


@benchmark
def command():
    def run(*arguments):
        return seconds(lambda: subprocess.run([sys.executable, *arguments], check=True, capture_output=True), 3)

    with tempfile.TemporaryDirectory() as folder:
        ours = run("-m", "ssj_models", "irf", "fiscal_news", "--shock", "tau_k", "--out", f"{folder}/x.csv")
    report("ssj irf, the whole process", ours, "importing sequence-jacobian", run("-c", "import sequence_jacobian"))


def plain_script(name):
    """The time of a plain `sequence-jacobian` script for the steady state and all responses."""
    script = importlib.import_module(f"{name}_plain")

    def run():
        p = script.DEFAULTS | {"sd_skill": fresh(0.5)}
        return list(script.responses(p, script.steady_state(p), T=300))

    return seconds(run)


def in_own_process(call, warm=True):
    """The seconds that a call takes, and the peak memory in megabytes."""
    code = f"import benchmark as b; print(b.seconds(lambda: {call}, 1, {warm}), b.peak_megabytes())"
    done = subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parent, capture_output=True, check=True)
    return tuple(map(float, done.stdout.split()))


def solve_afresh(name, varied, settings):
    model = sm.load(name, **settings)
    return all_responses(model.replace(**{varied: fresh(model.parameters[varied])}))


def at_scale(name, varied, **settings):
    taken, memory = in_own_process(f"b.solve_afresh({name!r}, {varied!r}, {settings!r})")
    sizes = ", ".join(f"{key} = {value}" for key, value in settings.items() if isinstance(value, int))
    report(f"{name}{sizes and f' at {sizes}'}, with a peak of {memory:,.0f} MB", taken)


def peak_megabytes():
    """Linux only. Unlike `getrusage`, this does not count the parent process."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024


@benchmark
def cohorts():
    model = sm.load("olg")
    ours = seconds(lambda: all_responses(model.replace(type_variance=fresh(0.38))))
    report("olg: steady state and all responses", ours, "krusell_smith_plain", plain_script("krusell_smith"))
    monthly = {"work_periods": 480, "retired_periods": 240, "periods_per_year": 12}
    monthly |= {"beta": 0.9909 ** (1 / 3), "delta": 0.019 / 3, "pi_bar": 1.013 ** (1 / 3)}
    for settings in ({}, {"n_types": 20}, {"n_types": 40}, monthly):
        at_scale("olg", "type_variance", **settings)


@benchmark
def households():
    for name in ("krusell_smith", "search_hank"):
        model = sm.load(name)
        ours = seconds(lambda model=model: all_responses(model.replace(sd_skill=fresh(0.5))), 11)
        report(f"{name}: steady state and all responses", ours, f"{name}_plain", plain_script(name))
        for n_a in (model.parameters.n_a, 10 * model.parameters.n_a):
            at_scale(name, "sd_skill", n_a=n_a)
    report("search_hank: a new Taylor coefficient", seconds(lambda: all_responses(model.replace(psi=fresh(1.5))), 11))


@benchmark
def transitions():
    script = importlib.import_module("krusell_smith_plain")
    steady, solution = script.steady_state(script.DEFAULTS), sm.load("krusell_smith").solve()

    def plain():
        path = {"z": fresh(0.01) * 0.8 ** np.arange(300)}
        return script.model.solve_impulse_nonlinear(steady, ["K"], ["asset_market"], path, verbose=False)

    ours = seconds(lambda: solution.transition("z", fresh(0.01)), 11)
    report("krusell_smith: a nonlinear path", ours, "sequence-jacobian", seconds(plain))

    def reform(calibration, news):
        solution = sm.load("olg", calibration, type_variance=fresh(0.38)).solve()
        return solution.transition("tax", 0.1, news, periods=60, permanent=True, progress=False)

    def dynare():
        cases = importlib.import_module("transitions")
        return cases.simulate(cases.CASES[-1])

    report("olg, annual: solve, and a tax reform", seconds(lambda: reform("annual", 2)), "Dynare", with_dynare(dynare))
    report("olg, quarterly: solve, and a tax reform", seconds(lambda: reform("default", 8), 1))


@benchmark
def likelihood():
    model = sm.load("fiscal_news")
    data = model.solve().simulate(2080, errors=True)[["growth_y", "growth_c", "gy", "n"]]

    def ours(sample, repeats):
        return seconds(lambda: model.replace(kappa=fresh(1.5), nu=fresh(0.68)).log_likelihood(sample), repeats)

    reference = importlib.import_module("likelihood")
    theirs = reference.log_likelihood({}, reference.read_data())[1] if "--dynare" in sys.argv else None
    report("fiscal_news: a likelihood of 208 quarters", ours(data[:208], 200), "Dynare", theirs)
    report("fiscal_news: a likelihood of 2,080 quarters", ours(data, 20))


def impact(solution):
    return {"output": solution.irf("g")["y"][0]}


def sweep_of(count, workers):
    with tempfile.TemporaryDirectory() as folder:
        points = {"psi": np.linspace(0, fresh(0.9), count // 100), "debt_ratio": np.linspace(0.2, 2, 100)}
        return sm.sweep(sm.load("tax_rule"), points, impact, f"{folder}/rows.sqlite", workers, progress=False)


def bare_loop(count):
    model = sm.load("tax_rule")
    for psi, debt_ratio in itertools.product(np.linspace(0, fresh(0.9), count // 100), np.linspace(0.2, 2, 100)):
        with contextlib.suppress(sm.ModelError):
            impact(model.replace(psi=psi, debt_ratio=debt_ratio).solve())


def timed_sweep(workers):
    """Its seconds on the clock, and those of its workers on the processor."""
    before = os.times()
    sweep_of(10_000, workers)
    after = os.times()
    return after.elapsed - before.elapsed, sum(after[2:4]) - sum(before[2:4])


def work_over_a_bare_loop():
    """Both take turns on one core, as a shared machine's speed drifts by more than the overhead. Linux only."""
    code = "import benchmark as b, time; b.bare_loop(100); print(flush=True); "
    code += "start = time.process_time(); b.bare_loop(10_000); print(time.process_time() - start)"
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    with subprocess.Popen([sys.executable, "-c", code], cwd=Path(__file__).parent, stdout=subprocess.PIPE) as loop:
        loop.stdout.readline()
        ratio = timed_sweep(1)[1] / float(loop.stdout.read())
    os.sched_setaffinity(0, cores)
    return ratio


@benchmark
def sweeps():
    sweep_of(100, 1)
    work = work_over_a_bare_loop()
    (one, busy), (two, _) = np.mean([[timed_sweep(1), timed_sweep(2)] for _ in range(3)], axis=0)
    parts = f"{work - 1:.1%} more work than a bare loop, and {one / busy - 1:.1%} of waiting"
    report(f"tax_rule: 10,000 points on one worker, an overhead of {work * one / busy - 1:.1%} ({parts})", one)
    report("tax_rule: 10,000 points on two workers", two, "one worker", one)
    for count in (1_000, 30_000):
        _, memory = in_own_process(f"b.sweep_of({count}, 2)", warm=False)
        print(f"tax_rule: {count:,} points take a peak of {memory:.0f} MB")


@benchmark
def life_cycle():
    script, model = importlib.import_module("krusell_smith_plain"), sm.load("olg_risk")
    steady, block = script.steady_state(script.DEFAULTS), model.dag["households"]
    states = iter([model.replace(sd_skill=fresh(0.6)).steady_state() for _ in range(12)])
    ours = seconds(lambda: block.jacobian(next(states), ["r"], ["A", "C"], T=300), 11)
    theirs = seconds(lambda: script.household.jacobian(steady, ["r", "w"], T=300))
    report("life cycle: the Jacobians of A and C in r", ours, "those of Krusell-Smith in sequence-jacobian", theirs)
    ours = seconds(lambda: all_responses(model.replace(sd_skill=fresh(0.6))))
    report("olg_risk: steady state and all responses", ours, "krusell_smith_plain", plain_script("krusell_smith"))
    for n_a in (51, 510):
        at_scale("olg_risk", "sd_skill", n_a=n_a)


if __name__ == "__main__":
    names = [name for name in sys.argv[1:] if name != "--dynare"]
    if unknown := set(names) - set(BENCHMARKS):
        sys.exit(f"Unknown benchmark {', '.join(unknown)}. Choose from: {', '.join(BENCHMARKS)}.")
    for name in names or BENCHMARKS:
        BENCHMARKS[name]()
