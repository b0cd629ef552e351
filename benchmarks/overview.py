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
    """Two figures of one case. Any measure but `TIME` lies in [0, 1], and higher is better."""

    task: str
    measure: str
    peer: str
    developed: str  # whether the defaults were developed on its data
    case: str
    our_row: str
    peer_row: str
    position: int = 0  # of the peer's figure among the numbers of its row
    out_of: int = 1

    def figures(self) -> tuple[float, float]:
        ours = report.read(self.case, self.our_row, 0)
        theirs = report.read(self.case, self.peer_row, self.position)
        return round(ours / self.out_of, 2), round(theirs / self.out_of, 2)

    def line(self) -> str:
        ours, theirs = self.figures()
        best = min(ours, theirs) if self.measure == TIME else max(ours, theirs)
        cells = [f"**{x:.2f}**" if x == best else f"{x:.2f}" for x in (ours, theirs)]
        task = f"[{self.task}](benchmarks/{report.link(self.case)})"
        return f"| {' | '.join([task, self.measure, *cells, self.peer, self.developed])} |"


def series(task: str, measure: str, name: str, peer: str) -> Comparison:
    rows = f"{name}: HDPHSMM", f"{name}: StickyHDPHMM, hmmlearn, ruptures"
    position = 1 if peer == "hmmlearn" else 2
    return Comparison(task, measure, peer, "Yes", "real_series.accuracy", *rows, position)


def timing(task: str, case: str, peer: str, developed: str) -> Comparison:
    return Comparison(task, TIME, peer, developed, case, "CPU time", f"{peer}: CPU time")


MIXTURE, RAND = "`BayesianGaussianMixture`", "Adjusted Rand index"
IN_SETS = "Causal variants in sets, of 300"
# fmt: off
COMPARISONS = [
    Comparison("Appliances, with sub-meters", "Accuracy", "Gated boosting", "Other days",
               "households.held_out", "**Mean accuracy**", "**Mean accuracy**", 1),
    Comparison("Appliances, blind", "Accuracy", "Edge pairing", "Yes",
               "unknown_appliances.mains", "All 28 appliances", "All 28 appliances", 1),
    Comparison("Lighting, blind", "Accuracy", "Edge pairing", "Yes",
               "unknown_appliances.mains", "Lighting, in 3 files", "Lighting, in 3 files", 1),
    Comparison("A genome's clones", RAND, MIXTURE, "Yes",
               "speed.genome", f"{RAND} (0.1.0's)", f"{MIXTURE}: adjusted Rand index"),
    Comparison("A leukaemia's clones", RAND, MIXTURE, "Yes",
               "speed.patient", f"{RAND} (0.1.0's)", f"{MIXTURE}: adjusted Rand index"),
    Comparison("Fine-mapping", "Causal variants in sets", "susieR", "Other traits",
               "finemapping.large_study", IN_SETS, f"susieR: {IN_SETS.lower()}", out_of=300),
    series("Changepoints", "Covering", "tcpd", "ruptures"),
    series("Motion capture", RAND, "mocap86", "hmmlearn"),
    series("An office's occupancy", RAND, "occupancy", "hmmlearn"),
    Comparison("Changes in shape", "Covering", "ruptures", "No",
               "real_series.shapes", "Gaussian", "ruptures"),
    timing("A genome", "speed.genome", MIXTURE, "Yes"),
    timing("A leukaemia", "speed.patient", MIXTURE, "Yes"),
    timing("A region of 1,001 variants", "speed.region", "susieR", "Other traits"),
    timing("A series of 150 rows", "speed.short_series", "hmmlearn", "Yes"),
]
# fmt: on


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
