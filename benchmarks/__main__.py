"""Run benchmarks, each in a process of its own. What is not installed is skipped."""

import argparse
import importlib
import os
import subprocess
import sys

from benchmarks import overview, report
from benchmarks.harness import CASES, ROOT, Unavailable


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help="topics, or topic.case; all by default")
    parser.add_argument("--list", action="store_true", help="only name the cases")
    parser.add_argument("--write", action="store_true", help="update docs/benchmarks/")
    parser.add_argument("--here", action="store_true", help="run in this process, to profile")
    options = parser.parse_args()
    names = select(options.names)
    if not names:
        parser.error(f"no case matches {options.names}; see --list")
    if options.list:
        print("\n".join(names))
    elif options.here:
        for name in names:
            run(name, options.write)
    else:
        environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        command = [sys.executable, "-m", "benchmarks", "--here", *["--write"] * options.write]
        failed = [n for n in names if subprocess.call([*command, n], env=environment, cwd=ROOT)]
        if options.write:
            overview.write()
        if failed:
            print("These cases crashed:", *failed, file=sys.stderr)
        return bool(failed)
    return 0


def select(wanted: list[str]) -> list[str]:
    """Import the topics that are wanted, and return their matching cases."""
    topics = {name.partition(".")[0] for name in wanted}
    for path in sorted((ROOT / "benchmarks").glob("bench_*.py")):
        if not topics or path.stem.removeprefix("bench_") in topics:
            importlib.import_module(f"benchmarks.{path.stem}")
    return [n for n in CASES if not wanted or n in wanted or n.partition(".")[0] in wanted]


def run(name: str, write: bool) -> None:
    """Print a case's figures as they come. Only a complete case replaces its section."""
    lines = [report.heading(name)]
    print(f"\n{lines[0]}", flush=True)
    try:
        for figure in CASES[name]():
            lines.append(report.row(figure))
            print(lines[-1], report.verdict(figure), flush=True)
    except Unavailable as reason:
        print(f"Skipped: {reason}.")
    else:
        if write:
            report.write_section(name, "\n".join(lines))


if __name__ == "__main__":
    sys.exit(main())
