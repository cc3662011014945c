"""Two ways to drive the residual of a nonlinear path to zero.

Quasi-Newton steps on the equilibrium Jacobian, with Anderson's acceleration, need one evaluation each and settle any
smooth path. At a kink such as a lower bound they can stall, and then true Newton steps take over.
"""

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..errors import ConvergenceError
from .nonlinear import Nonlinear, Trial

MEMORY = 30
MAX_STEPS = 150
MAX_NEWTON_STEPS = 30


class Iteration:
    def __init__(self, tolerance: float, report: Callable[[str], None]) -> None:
        self.tolerance, self.report, self.count = tolerance, report, 0
        self.obstacle = ""

    def solve(self, model: Nonlinear, guess: Array, tolerance: float) -> Trial:
        self.obstacle = ""
        model.allow(1e-6)
        best = model.at(guess)
        self.count += 1
        for method in (self._accelerated, self._newton):
            best = method(model, best, tolerance)
            # Rounding may keep the residual a little above the aim.
            if best.error <= 100 * tolerance:
                return best
        raise ConvergenceError(model.worst(best) + f"; further on, {self.obstacle}" * bool(self.obstacle))

    def _damped(self, model: Nonlinear, origin: Trial, step: Array, ceiling: float) -> Trial | None:
        """Halve a step until the model is defined and the residual is below `ceiling`."""
        model.allow(1e-4 * min(max(origin.error, self.tolerance), 1e-2))
        for halvings in range(6):
            self.count += 1
            try:
                trial = model.at(origin.forcing + step / 2**halvings)
            except ConvergenceError as error:
                self.obstacle = str(error)
                continue
            self.report(f"{model.share:.0%} of the shock, horizon {model.horizon}, residual {trial.error:.1e}")
            if trial.error < ceiling:
                return trial
        return None

    def _accelerated(self, model: Nonlinear, best: Trial, tolerance: float) -> Trial:
        trials, stalled = [best], 0
        for _ in range(MAX_STEPS):
            if best.error <= tolerance or stalled > (1 if best.error <= 100 * tolerance else 7):
                break
            last = trials[-1]
            step = -last.residual.ravel()
            if len(trials) > 1:
                moves = np.diff([trial.forcing.ravel() for trial in trials], axis=0)
                changes = np.diff([trial.residual.ravel() for trial in trials], axis=0)
                lengths = np.linalg.norm(changes, axis=1) + 1e-300
                step += np.linalg.lstsq(changes.T / lengths, step, rcond=1e-11)[0] / lengths @ (moves - changes)
            if (trial := self._damped(model, last, step.reshape(last.forcing.shape), 1e3 * best.error)) is None:
                break
            trials, stalled = [*trials[-MEMORY:], trial], 0 if trial.error < 0.7 * best.error else stalled + 1
            best = min(best, trial, key=lambda each: each.error)
        return best

    def _newton(self, model: Nonlinear, best: Trial, tolerance: float) -> Trial:
        last, stalled = best, 0
        for _ in range(MAX_NEWTON_STEPS):
            if best.error <= 100 * tolerance or stalled > 5:
                break
            try:
                step = _newton_step(model, last)
            except ConvergenceError:
                break
            # While the periods at a bound are being sorted out, the residual may rise for a while.
            if (trial := self._damped(model, last, step, 30 * best.error)) is None:
                break
            last, stalled = trial, 0 if trial.error < 0.7 * best.error else stalled + 1
            best = min(best, trial, key=lambda each: each.error)
        return best


def _newton_step(model: Nonlinear, trial: Trial) -> Array:
    """By GMRES on differences. In these coordinates the steady-state Jacobian is the identity, so it is quick."""
    from scipy.sparse.linalg import LinearOperator, gmres

    def times_jacobian(direction: Array) -> Array:
        step = 1e-9 / (abs(direction).max() or 1.0)
        moved = model.at(trial.forcing + step * direction.reshape(trial.forcing.shape), near=trial)
        return (moved.residual - trial.residual).ravel() / step

    jacobian = LinearOperator((trial.forcing.size,) * 2, times_jacobian, dtype=float)
    return gmres(jacobian, -trial.residual.ravel(), rtol=1e-5, restart=80, maxiter=1)[0].reshape(trial.forcing.shape)
