"""Time pyhsmm's Gibbs sweeps. This runs in pyhsmm's own Python 3.7, and imports nothing of ours.

Usage: python pyhsmm_sweeps.py MODEL DATA.npz N_SWEEPS. It prints the CPU seconds of each sweep.

That environment needs numpy 1.16, scipy 1.2, cython<3, matplotlib<3.3, future, six, nose and
requests. Then install pybasicbayes 0.2.2, and pyhsmm 0.1.7 from its unpacked source distribution,
both with ``--no-build-isolation --no-deps``. First link Eigen's ``Eigen`` folder (Debian:
libeigen3-dev; conda-forge: eigen) at ``deps/Eigen``, or pyhsmm's setup tries to download it.
"""

import json
import sys
import time

import numpy as np
from pyhsmm import distributions, models

N_STATES = 20


def build(kind: str, X: np.ndarray, edges: np.ndarray) -> object:
    prior = {"mu_0": X.mean(axis=0), "sigma_0": np.eye(2), "kappa_0": 0.05, "nu_0": 4}
    shared = {
        "obs_distns": [distributions.Gaussian(**prior) for _ in range(N_STATES)],
        "alpha": 4.0,
        "gamma": 2.0,
        "init_state_concentration": 4.0,
    }
    poisson = [distributions.PoissonDuration(alpha_0=2, beta_0=0.05) for _ in range(N_STATES)]
    options: dict = {}
    if kind == "sticky":
        model = models.WeakLimitStickyHDPHMM(kappa=100.0, **shared)
    elif kind == "negative_binomial":
        law = distributions.NegativeBinomialIntegerR2Duration
        durations = [
            law(r_support=np.array([10]), r_probs=np.ones(1), alpha_0=1, beta_0=1)
            for _ in range(N_STATES)
        ]
        model = models.WeakLimitHDPHSMMIntNegBin(dur_distns=durations, **shared)
    elif kind == "changepoints":
        model = models.WeakLimitHDPHSMMPossibleChangepoints(dur_distns=poisson, **shared)
        options = {"changepoints": [(edges[i], edges[i + 1]) for i in range(len(edges) - 1)]}
    else:
        model = models.WeakLimitHDPHSMM(dur_distns=poisson, **shared)
        options = {"trunc": 200} if kind == "truncated" else {}
    model.add_data(X, **options)
    return model


def main() -> None:
    np.random.seed(0)  # noqa: NPY002 (pyhsmm has only the global generator)
    data = np.load(sys.argv[2])
    model = build(sys.argv[1], data["X"], data["edges"])
    seconds = []
    for _ in range(int(sys.argv[3])):
        start = time.process_time()
        model.resample_model()  # type: ignore[attr-defined]
        seconds.append(time.process_time() - start)
    print(json.dumps(seconds))


if __name__ == "__main__":
    main()
