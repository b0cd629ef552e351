"""Write figures as Markdown, and put them in the manual."""

import fcntl
import inspect
import re

from benchmarks.harness import CASES, ROOT, Figure

PAGE = ROOT / "docs" / "benchmarks.md"
HEADER = "| Figure | Measured | Target |\n|---|---:|---|"


def heading(name: str) -> str:
    """Return a case's title, method and command."""
    title, _, method = (inspect.getdoc(CASES[name]) or name).partition("\n\n")
    return f"### {title.rstrip('.')}\n\n{method}\n\n`python -m benchmarks {name}`\n\n{HEADER}"


def row(figure: Figure) -> str:
    """Return a figure's line of the table."""
    value, target = figure.value, ""
    if not isinstance(value, str):
        low, high = figure.at_least, figure.at_most
        bounds = [f"{sign} {b:,g}" for sign, b in (("≥", low), ("≤", high)) if b is not None]
        met = (low is None or value >= low) and (high is None or value <= high)
        target = f"{', '.join(bounds)}: {'met' if met else '**missed**'}" if bounds else ""
        value = f"{value:,.0f}" if abs(value) >= 999.5 else f"{value:.3g}"
    return f"| {figure.name} | {f'{value} {figure.unit}'.strip()} | {target} |"


def write_section(name: str, text: str) -> None:
    """Replace a case's section of the page. A new one goes at the end of its topic."""
    section = f"<!-- {name} -->\n{text}\n<!-- end -->\n"
    topic = name.partition(".")[0]
    with PAGE.open("r+", encoding="utf-8") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        page = file.read()
        old = re.search(rf"<!-- {re.escape(name)} -->\n.*?<!-- end -->\n", page, re.DOTALL)
        anchor = f"<!-- end of {topic} -->\n"
        if old:
            page = page.replace(old[0], section)
        elif anchor in page:
            page = page.replace(anchor, f"{section}\n{anchor}")
        else:
            page += f"\n## {topic}\n\n{section}\n{anchor}"
        file.seek(0)
        file.write(page)
        file.truncate()
