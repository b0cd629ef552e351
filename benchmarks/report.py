"""Write figures as Markdown, and put them in the manual: one page for each topic."""

import inspect
import re
from pathlib import Path

from benchmarks.harness import CASES, ROOT, Figure

PAGES = ROOT / "docs" / "benchmarks"
HEADER = "| Figure | Measured |\n|---|---:|"


def heading(name: str) -> str:
    """Return a case's title, method and command."""
    title, _, method = (inspect.getdoc(CASES[name]) or name).partition("\n\n")
    return f"## {title.rstrip('.')}\n\n{method}\n\n`python -m benchmarks {name}`\n\n{HEADER}"


def row(figure: Figure) -> str:
    """Return a figure's line of the table."""
    value = figure.value
    if not isinstance(value, str):
        value = f"{value:,.0f}" if abs(value) >= 999.5 else f"{value:.3g}"
    return f"| {figure.name} | {f'{value} {figure.unit}'.strip()} |"


def verdict(figure: Figure) -> str:
    """Say whether a figure meets its target. This is for developers, so no page shows it."""
    value, low, high = figure.value, figure.at_least, figure.at_most
    bounds = [f"{sign} {b:,g}" for sign, b in (("≥", low), ("≤", high)) if b is not None]
    if isinstance(value, str) or not bounds:
        return ""
    met = (low is None or value >= low) and (high is None or value <= high)
    return f"{', '.join(bounds)}: {'met' if met else 'MISSED'}"


def write_section(name: str, text: str) -> None:
    """Replace a case's section of its topic's page. A new one goes at the end."""
    section = f"<!-- {name} -->\n{text}\n<!-- end -->\n"
    path, old = _page(name), _section(name)
    page = path.read_text("utf-8") if path.exists() else f"# {path.stem.capitalize()}\n"
    path.write_text(page.replace(old, section) if old else f"{page}\n{section}", "utf-8")


def read(name: str, figure: str, position: int) -> float:
    """Return one of the numbers in a row of a case's section."""
    found = re.search(rf"^\| {re.escape(figure)} \|(.*)", _section(name), re.MULTILINE)
    if found is None:
        raise LookupError(f"The section of {name} has no row {figure!r}.")
    return float(re.findall(r"\d+(?:[.,]\d+)*", found[1])[position].replace(",", ""))


def link(name: str) -> str:
    """Return the file and anchor of a case's section."""
    title = _section(name).splitlines()[1].removeprefix("## ").lower()
    anchor = re.sub(r"[^\w\- ]", "", title).replace(" ", "-")
    return f"{_page(name).name}#{anchor}"


def _page(name: str) -> Path:
    return PAGES / f"{name.partition('.')[0]}.md"


def _section(name: str) -> str:
    page = _page(name).read_text("utf-8") if _page(name).exists() else ""
    found = re.search(rf"<!-- {re.escape(name)} -->\n.*?<!-- end -->\n", page, re.DOTALL)
    return found[0] if found else ""
