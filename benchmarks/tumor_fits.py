"""The data and the default fits that the tumour benchmarks share."""

import warnings
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from benchmarks.harness import Stopwatch, data_dir, peer
from skhamming import TumorDeconvolver
from skhamming._mcmc.diagnostics import effective_size
from skhamming.io import read_mutations
from skhamming.tumor._checks import fractions_and_relations
from skhamming.tumor._memberships import Memberships
from skhamming.tumor._relations import RELATIONS

PATIENTS = ["SJBALL022609", "SJBALL022611", "SJBALL022613", "SJBALL036", "SJERG009", "SJMLL026"]
DREAM = ["P1", "P4", "P12", "P19", "T0", "T4", "T15"]
MORE_DREAM = ["P17", "P22", "S8", "T1", "T9"]
LUNGS = ["lung_LU4", "lung_LUFF76"]


@dataclass
class Fit:
    reads: Any
    fields: dict[str, Any]
    model: TumorDeconvolver
    cpu: float

    def sample_rate(self) -> float:
        """Return the median cell fraction's effective samples per CPU second."""
        sizes = effective_size(self.model.posterior_["cluster_fractions"][..., :4])
        return np.nanmedian(sizes) / self.cpu

    def covers(self, fractions: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Mark the true cell fractions of some mutations that lie in their 95% intervals."""
        with warnings.catch_warnings(action="ignore"):
            table = self.model.results(self.reads, **self.fields)
        lower, upper = (
            table[f"cellular_prevalence_{end}"].reshape(len(rows), -1)[rows]
            for end in ("lower", "upper")
        )
        return (lower - 1e-9 <= fractions) & (fractions <= upper + 1e-9)

    def checked_reads(self) -> Any:
        with warnings.catch_warnings(action="ignore"):
            return self.model._read(self.reads, {})

    def cell_fractions(self) -> np.ndarray:
        with warnings.catch_warnings(action="ignore"):
            return self.model.transform(self.reads)

    def reported_relations(self, most: int = 10**9) -> np.ndarray:
        """Return the chances that ``labels_`` and ``relations_`` give to pairs of mutations."""
        table, n_clusters = self.model.relations_, len(self.model.cluster_fractions_)
        chances = np.zeros((len(RELATIONS), n_clusters + 1, n_clusters + 1))
        chances[RELATIONS.index("same"), range(n_clusters), range(n_clusters)] = 1
        chances[:, table["cluster"], table["other"]] = [table[name] for name in RELATIONS]
        backwards = ("branched", "descendant", "ancestor", "same")
        chances[:, table["other"], table["cluster"]] = [table[name] for name in backwards]
        labels = self.model.labels_[:: -(-len(self.model.labels_) // most)]
        return chances[:, labels[:, None], labels]

    def relations(self, most: int = 10**9) -> np.ndarray:
        """Return each chain's chances of each relation, for each pair of up to `most` mutations."""
        predictor = self.model._predictor
        likelihood = predictor.likelihood(self.checked_reads().thinned(most))
        memberships = Memberships(predictor.tumors, likelihood)
        return fractions_and_relations(memberships, predictor.n_chains)[1]


def timed_fit(reads: Any, fields: dict[str, Any] | None = None, **settings: Any) -> Fit:
    model = TumorDeconvolver(**{"random_state": 0} | settings)
    with Stopwatch() as watch, warnings.catch_warnings(action="ignore"):
        model.fit(reads, **fields or {})
    return Fit(reads, fields or {}, model, watch.cpu)


@cache
def default_fit(name: str, seed: int) -> Fit:
    """Cases that run in one process, with ``--here``, share these."""
    return timed_fit(load(name), random_state=seed)


def _stem(name: str) -> Any:
    return data_dir() / ("genomes" if name.startswith(("dream", "lung")) else "tumor") / name


@cache
def load(name: str) -> Any:
    peer("pandas")
    stem = _stem(name)
    with warnings.catch_warnings(action="ignore"):
        if name.startswith("dream"):
            files = {"segments": stem / "battenberg.txt", "purity": stem / "cellularity_ploidy.txt"}
            return read_mutations(stem / "mutect.vcf.gz", **files)
        return read_mutations(stem.with_suffix(".ssm" if name.startswith("trees") else ".tsv"))


def reference(name: str, part: str = "") -> Any:
    end = "/truth.tsv.gz" if name.startswith("dream") else f".truth{part}.tsv"
    return peer("pandas").read_csv(f"{_stem(name)}{end}", sep="\t")


def truth_of(name: str) -> Any:
    """Return the reference's row for each mutation, in the order of the reads."""
    return reference(name).set_index("mutation_id").loc[load(name).index]
