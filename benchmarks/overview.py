"""The opening table and chart of the benchmarks, gathered from the pages of the topics."""

import re
from typing import Any, NamedTuple

from benchmarks import report
from benchmarks.harness import ROOT, peer

PAGE = ROOT / "docs" / "benchmarks.md"
CHART = ROOT / "docs" / "pictures" / "peers.png"
TIME = "CPU s"
BLUE, GREY = "#0072B2", "#8a8a8a"


class Comparison(NamedTuple):
    """Two rows of one case's table. Any measure but `TIME` lies in [0, 1], and higher is better."""

    task: str
    measure: str
    case: str
    our_row: str
    peer: str
    peer_row: str
    developed: str = ""  # whether the defaults were developed on its data

    def figures(self) -> tuple[float, float]:
        return report.read(self.case, self.our_row), report.read(self.case, self.peer_row)

    def line(self) -> str:
        ours, theirs = self.figures()
        cells = [f"{ours:g}", f"{theirs:g}"]
        better = (ours > theirs) == (self.measure == TIME)
        cells[better] = f"**{cells[better]}**"
        task = f"[{self.task}](benchmarks/{report.link(self.case)})"
        return f"| {' | '.join([task, self.measure, *cells, self.peer, self.developed])} |"


COMPARISONS: list[Comparison] = []


def table() -> str:
    header = "| Task | Measure | skhamming | Peer | The peer | Defaults developed on it? |"
    return "\n".join([header, "|---|---|---:|---:|---|---|", *(c.line() for c in COMPARISONS)])


def draw(axes: Any, comparisons: list[Comparison], label: str) -> None:
    ours, theirs = zip(*(each.figures() for each in comparisons), strict=True)
    rows = range(len(comparisons))
    axes.hlines(rows, ours, theirs, color="0.8", zorder=1)
    axes.scatter(ours, rows, color=BLUE, zorder=3, label="skhamming")
    axes.scatter(theirs, rows, color=GREY, marker="s", zorder=2, label="The peer")
    axes.set_yticks(rows, [f"{each.task} ({each.peer.replace('`', '')})" for each in comparisons])
    axes.set(xlabel=label, ylim=(len(rows) - 0.5, -0.5))
    axes.spines[["top", "right"]].set_visible(False)


def write() -> None:
    """Rewrite the table and the chart."""
    section = re.compile(r"(?<=<!-- overview -->\n).*?(?=<!-- end -->)", re.DOTALL)
    PAGE.write_text(section.sub(lambda _: table() + "\n", PAGE.read_text("utf-8")), "utf-8")
    times = [each for each in COMPARISONS if each.measure == TIME]
    scores = [each for each in COMPARISONS if each.measure != TIME]
    size = 9, 1.5 + 0.3 * len(COMPARISONS)
    figure = peer("matplotlib.figure").Figure(size, layout="constrained")
    top, bottom = figure.subplots(2, height_ratios=[len(scores), len(times)])
    draw(top, scores, "Each task's own measure (higher is better)")
    draw(bottom, times, "CPU seconds to an answer (lower is better)")
    top.set_xlim(0, 1)
    top.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False)
    bottom.set_xscale("log")
    bottom.xaxis.set_major_formatter("{x:g}")
    figure.savefig(CHART, metadata={"Software": None})
