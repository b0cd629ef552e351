"""Time default fits under whichever skhamming is installed: ``python -P timed_fit.py FILE``.

FILE is a pickled list of jobs, which the results replace. They hold plain arrays, and only
release 0.1.0's names are used.
"""

import pickle
import re
import sys
import time
import warnings
from pathlib import Path
from typing import Any

from sklearn.exceptions import ConvergenceWarning

import skhamming


def peak_memory() -> float:
    """Return it in MB. Unlike getrusage's, this peak does not count the parent process."""
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 976.6


def estimator(job: dict[str, Any]) -> Any:
    settings = dict(job.get("settings", {}))
    if "submeters" in job:
        settings["sources"] = skhamming.learn_sources(*job["submeters"])
    elif "sources" in job:
        settings["sources"] = [skhamming.Source(**fields) for fields in job["sources"]]
    return getattr(skhamming, job["estimator"])(random_state=0, **settings)


def run(job: dict[str, Any]) -> dict[str, Any]:
    """Fit, and read the answer: an attribute, or what a method makes of the same data."""
    model, data, name = estimator(job), job["data"], job["answer"]
    with warnings.catch_warnings(record=True, action="always") as caught:
        began = time.process_time()
        if name.startswith("fit_"):
            answer = getattr(model, name)(*data)
        else:
            answer = getattr(model.fit(*data, **job.get("fields", {})), name)
            answer = answer(*data) if callable(answer) else answer
        seconds = time.process_time() - began
    return {
        "seconds": seconds,
        "answer": answer,
        "log_joint": model.posterior_["log_joint"],
        "warned": any(issubclass(each.category, ConvergenceWarning) for each in caught),
    }


if __name__ == "__main__":
    path = Path(sys.argv[1])
    jobs = pickle.loads(path.read_bytes())
    estimator(jobs[0])
    imported = peak_memory()  # which depends on what else the environment holds
    short = {"n_chains": 1, "n_warmup": 0, "n_draws": 4}  # a first fit pays for the imports
    run(jobs[0] | {"settings": jobs[0].get("settings", {}) | short})
    results = [run(job) | {"megabytes": peak_memory() - imported} for job in jobs]
    path.write_bytes(pickle.dumps(results))
