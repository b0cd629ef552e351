"""Whatever a release offered is still there, and is called in the same way.

`released/` has a record for each release, which is never rewritten. Run this module to add one.
"""

import importlib
import inspect
import json
from pathlib import Path

import numpy as np
import pytest

import skhamming
from tests.robustness.cases import CASES, fitted

RECORDS = Path(__file__).parent / "released"
PACKAGES = ["datasets", "factorial", "infinite", "io", "metrics", "plot", "regression"]
PACKAGES += ["segmentation", "tumor"]
# Defaults that differ from a record on purpose, as (class, parameter). The changelog says why.
CHANGED_DEFAULTS = {
    ("TumorDeconvolver", name) for name in ("conflict_penalty", "n_warmup", "n_draws")
}


def parameters(function):
    """List each parameter's name, kind and default."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def public_callables():
    """Yield the public functions, classes and methods, but not scikit-learn's own methods."""
    for module in [skhamming, *(importlib.import_module(f"skhamming.{p}") for p in PACKAGES)]:
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            if callable(value):
                yield path, value
            for method, member in inspect.getmembers(value) if inspect.isclass(value) else ():
                ours = getattr(member, "__module__", None) or ""
                if not method.startswith("_") and ours.startswith("skhamming") and callable(member):
                    yield f"{path}.{method}", member


def signatures():
    return {path: parameters(value) for path, value in public_callables()}


def results(name):
    """Return a fit's public attributes, and its posterior's variables, with their ranks."""
    model = fitted(name)
    held = {key: value for key, value in vars(model).items() if key.endswith("_") and key[0] != "_"}
    ranks = {
        key: value.ndim if isinstance(value, np.ndarray) else None for key, value in held.items()
    }
    return ranks | {f"posterior_[{key}]": draws.ndim for key, draws in model.posterior_.items()}


def faults(old, new, path=""):
    """Yield the ways in which a call that suited the old parameters may now go wrong."""
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        if name not in now:
            yield f"{name} is lost"
        elif kind == "POSITIONAL_OR_KEYWORD" and now[name][:2] != (place, kind):
            yield f"{name} has moved"
        elif (
            default not in (None, now[name][2])
            and (path.split(".")[-1], name) not in CHANGED_DEFAULTS
        ):
            yield f"{name} has another default"
    known = {name for name, _, _ in old}
    for name, kind, default in new:
        if name not in known and default is None and not kind.startswith("VAR"):
            yield f"{name} is newly required"


@pytest.fixture(params=sorted(RECORDS.glob("*.json")), ids=lambda path: path.stem)
def record(request):
    return json.loads(request.param.read_text("utf-8"))


def test_released_calls_still_work(record):
    today = signatures()
    assert not record["signatures"].keys() - today.keys()
    found = {
        path: list(faults(old, today[path], path)) for path, old in record["signatures"].items()
    }
    assert not {path: each for path, each in found.items() if each}


def test_released_attributes_are_still_set(record):
    for name, old in record["results"].items():
        assert not old.items() - results(name).items(), name


@pytest.mark.parametrize(
    ("changed", "fault"),
    [
        (lambda X, *, size=1: 0, "y is lost"),
        (lambda y, X, *, size=1: 0, "X has moved"),
        (lambda X, y, *, size=2: 0, "size has another default"),
        (lambda X, y, z, *, size=1: 0, "z is newly required"),
    ],
)
def test_a_break_is_noticed(changed, fault):
    assert fault in faults(parameters(lambda X, y, *, size=1: 0), parameters(changed))


if __name__ == "__main__":
    parts = {"signatures": signatures(), "results": {name: results(name) for name in CASES}}
    lines = {
        part: ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in rows.items())
        for part, rows in parts.items()
    }
    RECORDS.mkdir(exist_ok=True)
    with (RECORDS / f"{skhamming.__version__}.json").open("x", encoding="utf-8") as file:
        file.write("{\n" + ",\n".join(f' "{p}": {{\n{t}\n }}' for p, t in lines.items()) + "\n}\n")
