"""Real signals, sent to a real process. How soon Ctrl-C acts is measured in the benchmarks."""

import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

from tests.robustness.cases import ESTIMATORS, assert_same_fit, data, fit, make

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
PATIENCE = 300  # seconds; only a hang takes this long

ENDLESS = """
import faulthandler, multiprocessing.dummy, signal, threading, time
from joblib import parallel_config
from tests.robustness.cases import data, fit, make

faulthandler.dump_traceback_later(300, exit=True)
signal.signal(signal.SIGINT, signal.default_int_handler)
name = "FactorialHMMSampler"
for backend, n_jobs in [("loky", None), ("threading", 2), ("loky", 2)]:
    with parallel_config(backend=backend):
        fit(make(name, n_jobs=n_jobs), *data(name))
        try:
            print("running", flush=True)
            fit(make(name, n_jobs=n_jobs, n_warmup=10**9), *data(name))
        except KeyboardInterrupt:
            while multiprocessing.active_children() or any(
                isinstance(thread, multiprocessing.dummy.DummyProcess)
                for thread in threading.enumerate()
            ):
                time.sleep(0.01)
            print("stopped", flush=True)
"""

CHECKPOINTED = """
import sys
from skhamming._mcmc import runner
from tests.robustness.cases import data, fit, make

runner._Pace.plan = lambda self, n_left: 1  # so that much of the time is spent in writing
name, path = sys.argv[1:]
fit(make(name, checkpoint=path, n_draws=150), *data(name))
"""


def start(script, *arguments):
    command = [sys.executable, "-c", script, *map(str, arguments)]
    return psutil.Popen(command, cwd=Path(__file__).parents[2], stdout=subprocess.PIPE, text=True)


def test_ctrl_c_ends_the_fit_and_its_workers():
    with start(ENDLESS) as process:
        for _ in range(3):
            assert process.stdout.readline() == "running\n"
            time.sleep(0.5)
            process.send_signal(signal.SIGINT)
            assert process.stdout.readline() == "stopped\n"
        assert process.wait(PATIENCE) == 0


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * (n != "HDPHSMM")) for n in ESTIMATORS]
)
def test_a_killed_fit_resumes_exactly(name, tmp_path):
    path = tmp_path / "chains"
    with start(CHECKPOINTED, name, path) as process:
        while not path.exists():
            assert process.poll() is None
            time.sleep(0.01)
        time.sleep(0.2)
        process.kill()
    assert process.returncode == -signal.SIGKILL
    X, y = data(name)
    resumed = fit(make(name, checkpoint=path, n_draws=150), X, y)
    assert_same_fit(resumed, fit(make(name, n_draws=150), X, y), X)
