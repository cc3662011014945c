"""The quick import of sequence-jacobian needs a fresh process."""

import subprocess
import sys

SCRIPT = """
import pickle, sys
import ssj_models as sm
sm.load("fiscal_news").solve().irf("z")
assert not {"numba", "pandas", "matplotlib", "scipy.stats", "scipy.optimize"} & set(sys.modules)

import numba, numpy as np, sequence_jacobian as sj
from sequence_jacobian.utilities.interpolate import interpolate_point
assert sj.interpolate.interpolate_y(np.array([0.0, 1]), np.array([0.5]), np.array([2.0, 4])) == [3]
assert numba.njit(lambda: interpolate_point(0.5, 0.0, 1.0, 2.0, 4.0))() == 3
assert pickle.loads(pickle.dumps(interpolate_point)) is interpolate_point
assert abs(sj.grids.markov_tauchen(0.9, 0.1)[1].sum() - 1) < 1e-9
from sequence_jacobian.examples import rbc
assert abs(rbc.dag()[1]["euler"]) < 1e-8
"""


def test_heavy_libraries_wait_and_the_peer_still_works():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
