"""Count and locate the roots of det H(z), for a matrix Laurent polynomial H in the lag operator z.

Onatski (2006): the winding number on the unit circle is zero for a unique solution, negative for many and positive
for none. `band[k]` is the coefficient of z**(k - reach).
"""

import numpy as np

from ..arrays import Array


def on_circle(band: Array, size: int) -> Array:
    """H at z = exp(-2 pi i j / size), for the lower half of the circle."""
    padded = np.zeros((size, *band.shape[1:]))
    padded[np.arange(len(band)) - len(band) // 2] = band
    return np.fft.rfft(padded, axis=0)


def _exponents(band: Array) -> Array:
    return np.arange(len(band)) - len(band) // 2


def _at(band: Array, log_z: Array) -> Array:
    return np.tensordot(np.exp(np.outer(log_z, _exponents(band))), band, 1)


def _trace_circle(band: Array, log_radius: float) -> tuple[int | None, Array]:
    """The winding number, or None if a root is on the circle; and log z where roots seem nearest."""
    band = band * np.exp(log_radius * _exponents(band))[:, None, None]
    size = 1 << (4 * len(band) + 64).bit_length()
    angles, values = np.linspace(0, np.pi, size // 2 + 1), np.linalg.det(on_circle(band, size)).conj()
    for _ in range(40):
        # Where the determinant changes by much of its size, it may turn around zero unseen.
        coarse = np.flatnonzero(~(abs(np.diff(values)) < 0.5 * np.minimum(abs(values[1:]), abs(values[:-1]))))[:500]
        if not len(coarse):
            changes = np.log(values[1:] / values[:-1])
            steepness = np.pad(abs(changes) / np.diff(angles), 1)
            peaks = np.flatnonzero((steepness[1:-1] >= steepness[2:]) & (steepness[1:-1] >= steepness[:-2]))
            steepest = angles[peaks[np.argsort(-steepness[peaks + 1])[:8]]]
            return round(changes.imag.sum() / np.pi), log_radius + 1j * np.append(steepest, [0, np.pi])
        between = (angles[coarse] + angles[coarse + 1]) / 2
        angles = np.insert(angles, coarse + 1, between)
        values = np.insert(values, coarse + 1, np.linalg.det(_at(band, 1j * between)))
    return None, np.zeros(0)


def _nearest_root(band: Array, log_z: Array, margin: float) -> float:
    """Newton's method on det H. Returns `margin` unless it finds a root that is nearer."""
    sloped = band * _exponents(band)[:, None, None]
    for _ in range(15):
        try:
            step = 1 / np.linalg.solve(_at(band, log_z), _at(sloped, log_z)).trace(axis1=1, axis2=2)
        except np.linalg.LinAlgError:  # landed exactly on a root
            log_z = log_z + 1e-13
            continue
        log_z, found = log_z - step, abs(step) < 1e-10
        margin = abs(np.expm1(-log_z[found].real)).min(initial=margin)
        log_z = log_z[~found & (abs(log_z.real) < 3 * margin)]
        if not len(log_z):
            break
    return float(margin)


@np.errstate(all="ignore")
def winding_and_margin(band: Array) -> tuple[int, float]:
    """The winding number, and the distance from one of the nearest modulus of an eigenvalue 1 / z.

    The margin is at most 0.7, and less for long lives: further out, high powers of z drown the rest in rounding.
    """
    winding, starts = _trace_circle(band, 0.0)
    if winding is None:
        return 0, 0.0
    margin = _nearest_root(band, starts, min(0.7, 30 / len(band)))
    # Newton's method may miss a root, but a circle on either side with the same winding number proves that it did not.
    for side in (1, -1) if margin > 1e-6 else ():
        clear, trial = 0.0, 0.999 * margin
        while clear < 0.998 * margin:
            found, starts = _trace_circle(band, -np.log1p(side * trial))
            if found == winding:
                clear = trial
            else:
                margin = trial
            if clear < 0.998 * margin:
                nearer = _nearest_root(band, starts, margin)
                margin, trial = nearer, 0.999 * nearer if nearer < margin else (clear + nearer) / 2
    return winding, margin
