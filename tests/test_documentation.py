"""The code that newcomers copy runs, and the API page lists exactly what is public."""

import importlib
import re
import subprocess
import sys
from pathlib import Path

import pytest

import skhamming
from benchmarks import overview
from skhamming._optional import require

ROOT = Path(__file__).parents[1]
SUBPACKAGES = ["datasets", "factorial", "infinite", "io", "metrics", "plot", "regression"]
SUBPACKAGES += ["segmentation", "tumor"]


@pytest.mark.parametrize("page", ["README.md", "docs/index.md", "docs/quickstart.md"])
def test_first_pages_run_and_print(page, capsys):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)
    exec("\n".join(blocks), {})
    assert "always_on" in capsys.readouterr().out


def test_the_api_page_is_the_public_surface():
    listed = re.findall(r"^   ([\w.]+)$", (ROOT / "docs/api.rst").read_text("utf-8"), re.MULTILINE)
    public = set(skhamming.__all__) - {"__version__"}
    for package in SUBPACKAGES:
        names = importlib.import_module(f"skhamming.{package}").__all__
        public |= {f"{package}.{name}" for name in names if name not in skhamming.__all__}
    assert set(listed) == public
    assert all(hasattr(skhamming, name) for name in skhamming.__all__)


def test_the_main_job_needs_no_extras(tmp_path):
    script = (
        "import runpy\n"
        "from importlib.machinery import PathFinder\n"
        "hidden, find = ['pandas', 'matplotlib', 'xarray', 'pysam', 'dask'], PathFinder.find_spec\n"
        "PathFinder.find_spec = lambda name, *more: None if name in hidden else find(name, *more)\n"
        f"runpy.run_path({str(ROOT / 'examples/disaggregate.py')!r}, run_name='__main__')"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert float(re.search(r"had not seen: ([\d.]+)", printed)[1]) > 0.9
    assert "Install Matplotlib" in printed


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(ImportError, match="'arviz' extra"):
        require("xarray")


def test_the_benchmarks_open_with_their_pages_own_figures():
    assert overview.table() in overview.PAGE.read_text("utf-8")
