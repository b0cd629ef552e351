"""Run one of the project's jobs. Each sets up what it needs, in .venv, and rebuilds if need be.

demo [FILE]   disaggregate a simulated household, or your own meter file
test [ARGS]   run the tests; ARGS go to pytest, as in: test -m slow
lint          ruff, cython-lint and mypy
docs          build the manual and its gallery into docs/_build/html
bench [ARGS]  run the benchmarks; try: bench --list
checked       run the tests with bounds checks; try: checked tests/kernels
sanitize      run the tests with bounds checks and the address and undefined-behaviour sanitizers
portable      run the tests without the AVX2 and AVX-512 code
avx2          run the tests without the AVX-512 code
package       install the sdist, a wheel and the git repository, and run the demo from each
"""

import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
import venv
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parent
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
KERNELS = ROOT / "skhamming" / "_kernels"
DEMO = ROOT / "examples" / "disaggregate.py"
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def call(*command: object, cwd: Path | None = ROOT, **variables: str) -> None:
    """Run a command, and stop with its exit code if it fails."""
    if code := subprocess.call(list(map(str, command)), cwd=cwd, env=os.environ | variables):
        sys.exit(code)


def environment(folder: Path) -> Path:
    """Return the interpreter of a virtual environment, which is made if it is not there."""
    scripts = folder / ("Scripts" if os.name == "nt" else "bin")
    if not any(scripts.glob("pip*")):
        venv.create(folder, with_pip=True, symlinks=os.name != "nt")
    return scripts / "python"


def requirements(extras: Sequence[str]) -> list[str]:
    """Return what these extras need, with the extras that they name in turn."""
    needed = []
    for item in (item for extra in extras for item in PROJECT["optional-dependencies"][extra]):
        own = item.startswith("skhamming[")
        needed += requirements(item[len("skhamming[") : -1].split(",")) if own else [item]
    return needed


def prepare(*extras: str, once: bool = False) -> Path:
    """Return an interpreter that has the package, freshly built, and these extras.

    If it is to run `once`, Python compiles only the modules that it imports.
    """
    python = environment(ROOT / ".venv")
    sources = [ROOT / "setup.py", ROOT / "pyproject.toml"]
    sources += sorted(path for path in KERNELS.rglob("*") if path.suffix in (".pyx", ".pxd", ".h"))
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
    stamp = ROOT / ".venv" / "built"
    built = any(path.suffix in (".so", ".pyd") for path in KERNELS.iterdir())
    install = [python, "-m", "pip", "install", "--quiet", *["--no-compile"] * once]
    with ThreadPoolExecutor() as pool:  # download while the kernels compile
        installed = pool.submit(call, *install, *PROJECT["dependencies"], *requirements(extras))
        if not (built and stamp.exists() and stamp.read_text() == digest):
            print("Building skhamming into .venv. This takes a minute or two, once.", flush=True)
            call(*install, "--no-deps", "--editable", ROOT)
            stamp.write_text(digest)
        installed.result()
    return python


def demo(*arguments: str) -> None:
    call(prepare("cli", once=True), DEMO, *arguments, cwd=None)


def test(*arguments: str, **variables: str) -> None:
    call(prepare("test"), "-m", "pytest", "-q", "-n", "auto", *arguments, **ONE_THREAD, **variables)


def lint() -> None:
    tools = prepare("lint").parent
    call(tools / "ruff", "check", ".")
    call(tools / "ruff", "format", "--check", ".")
    path = f"{tools}{os.pathsep}{os.environ['PATH']}"  # cython-lint looks there for pycodestyle
    call(tools / "cython-lint", *KERNELS.rglob("*.pyx"), *KERNELS.rglob("*.pxd"), PATH=path)
    call(tools / "mypy")


def docs() -> None:
    sphinx = [prepare("docs"), "-m", "sphinx", "--quiet", "--fail-on-warning"]
    call(*sphinx, "docs", "docs/_build/html", **ONE_THREAD)
    print("The manual is at docs/_build/html/index.html.")


def bench(*arguments: str) -> None:
    call(prepare("bench"), "-m", "benchmarks", *arguments)


def test_variant(variant: str, *arguments: str) -> None:
    """Test another build, in a copy of the tree, so that the usual one stays as it is."""
    if os.environ.get("SKHAMMING_BUILD") != variant:
        copy = ROOT / "build" / variant
        unwanted = shutil.ignore_patterns(".*", "build", "_build", "*.so", "*.pyd", "__pycache__")
        shutil.copytree(ROOT, copy, ignore=unwanted, dirs_exist_ok=True)
        call(sys.executable, copy / "run.py", variant, *arguments, SKHAMMING_BUILD=variant)
    elif variant == "sanitize":
        # Python itself is not instrumented, so the runtime must be loaded first. It also
        # needs C++'s, to pass on the exceptions that SciPy and Matplotlib throw.
        runtimes = [
            subprocess.check_output(["gcc", f"-print-file-name={name}"], text=True).strip()
            for name in ("libasan.so", "libstdc++.so.6")
        ]
        test(
            "--capture=sys",
            *arguments,
            LD_PRELOAD=" ".join(runtimes),
            ASAN_OPTIONS="detect_leaks=0",
        )
    else:
        test(*arguments)


def package() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        builder = environment(folder / "builder")
        call(builder, "-m", "pip", "install", "--quiet", "build")
        call(builder, "-m", "build", "--quiet", "--outdir", folder / "dist")  # wheel from sdist
        sources = [*sorted((folder / "dist").iterdir()), f"git+{ROOT.as_uri()}"]
        for index, source in enumerate(sources):
            print(f"\nInstalling {source}", flush=True)
            python = environment(folder / f"user{index}")
            call(python, "-m", "pip", "install", "--quiet", source, cwd=folder)
            call(python, shutil.copy(DEMO, folder), cwd=folder)


JOBS = {job.__name__: job for job in (demo, test, lint, docs, bench, package)}

if __name__ == "__main__":
    job, *rest = sys.argv[1:] or [""]
    if job in ("checked", "sanitize", "portable", "avx2"):
        test_variant(job, *rest)
    elif job in JOBS:
        JOBS[job](*rest)
    else:
        sys.exit(f"usage: python run.py JOB\n\n{__doc__}")
