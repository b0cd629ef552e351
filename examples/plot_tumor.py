"""
A tumour's clones from read counts
==================================

Four samples of one tumour hold the same clones in different proportions.
:class:`~skhamming.TumorDeconvolver` clusters the mutations, finds the clones that carry each
cluster, and says whether they form a tree.

To use your own mutations, name the files: ``python plot_tumor.py patient.tsv``.
"""

import sys

import matplotlib.pyplot as plt

from skhamming import TumorDeconvolver
from skhamming.datasets import make_tumor
from skhamming.io import read_mutations
from skhamming.plot import CloneTreeDisplay, CloneWeightDisplay, GenotypeDisplay

if sys.argv[1:]:
    reads, fields = read_mutations(sys.argv[1:]), {}
else:
    tumor = make_tumor(n_mutations=300, n_clones=5, depth=200, altered_share=0.2, random_state=3)
    reads, fields = tumor.alt, tumor.fields

model = TumorDeconvolver(random_state=0).fit(reads, **fields)
print(model.results(reads, **fields).to_pandas().head(8).round(3).T)

# %%
# A cluster's cancer cell fraction is the weight of the clones that carry it.

fig, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
CloneWeightDisplay.from_estimator(model, ax=axes[0])
GenotypeDisplay.from_estimator(model, ax=axes[1])

# %%
# No tree is forced. Other architectures may explain the same clusters.

for architecture in model.architectures_[:3]:
    tree = "no tree" if architecture.tree is None else f"parents {architecture.tree}"
    print(f"{architecture.probability:.2f}: {architecture.genotypes.shape[1]} clones, {tree}")
if model.tree_ is not None:
    CloneTreeDisplay.from_estimator(model)

plt.show()
