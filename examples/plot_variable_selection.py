"""
Fine-mapping with credible sets
===============================

Neighbouring genetic variants are inherited together, so the data often cannot say which of them
affects a trait. :class:`~skhamming.SparseRegressionSelector` shares the probability among them,
and reports one *credible set* for each effect.
"""

import matplotlib.pyplot as plt
import numpy as np

from skhamming import SparseRegressionSelector
from skhamming.datasets import make_genotypes

study = make_genotypes(n_samples=500, n_causal=4, heritability=0.35, linkage=0.998, random_state=1)
X, y = study.data[:400], study.target[:400]
model = SparseRegressionSelector(random_state=0).fit(X, y)

print("Causal variants:", study.causal)
for members, probability in zip(
    model.credible_sets_, model.credible_set_probabilities_, strict=True
):
    print(f"With probability {probability:.2f}, one of {members}")

# %%
# The dashed lines are the causal variants. One need not be the most probable of its set.

fig, ax = plt.subplots(figsize=(8, 3.5), layout="constrained")
ax.vlines(study.causal, 0, 1, color="0.6", linestyle="--", linewidth=1, label="causal")
ax.plot(model.inclusion_probabilities_, ".", color="0.3", markersize=3)
for number, members in enumerate(model.credible_sets_):
    probabilities = model.inclusion_probabilities_[members]
    ax.plot(members, probabilities, "os^Dv"[number % 5], label=f"set {number + 1}")
ax.set(xlabel="Variant (column)", ylabel="Inclusion probability")
fig.legend(loc="outside right upper")

# %%
# Predictions average over all models. Their standard deviations include the noise.

mean, std = model.predict(study.data[400:], return_std=True)
inside = np.abs(study.target[400:] - mean) < 1.96 * std
print(f"{inside.mean():.0%} of new traits lie in their 95% intervals")

plt.show()
