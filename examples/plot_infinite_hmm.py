"""
Counting sources and their states
=================================

:class:`~skhamming.InfiniteFactorialHMM` is told neither how many appliances add up to the meter,
nor how many states they have. A binary model fits the meter as well, but needs two sources for
the dishwasher, which has a low and a high state.
"""

import matplotlib.pyplot as plt
import numpy as np

from skhamming import InfiniteFactorialHMM
from skhamming.datasets import make_household
from skhamming.metrics import disaggregation_accuracy
from skhamming.plot import DisaggregationDisplay

house = make_household(appliances=["fridge", "dishwasher", "furnace"], random_state=0)
short = {"n_chains": 2, "n_warmup": 300, "n_draws": 100, "random_state": 0}
models = {
    "States inferred": InfiniteFactorialHMM(**short),
    "Binary": InfiniteFactorialHMM(n_states=2, **short),
}
found = {}
for name, model in models.items():
    found[name] = model.fit_transform(house.mains)
    accuracy = disaggregation_accuracy(house.submeters, found[name], match=True)
    print(f"{name}: accuracy {accuracy:.2f}")
    for source in model.sources_:
        print(f"  {source.levels.round()} W, probability {source.probability:.2f}")

# %%
# The sources come in order of energy, and without names.

figure, axes = plt.subplots(3, figsize=(8, 6.5), layout="constrained")
DisaggregationDisplay(found["Binary"], period=60).plot(axes[0])
DisaggregationDisplay(found["States inferred"], truth=house.submeters, period=60).plot(axes[1:])
for ax, title in zip(axes, ["Binary", "States inferred", "True"], strict=True):
    ax.set_title(title, loc="left")

# %%
# Each draw has its own numbers of sources and of states.

figure, axes = plt.subplots(1, 2, sharey=True, figsize=(8, 3), layout="constrained")
counts = np.arange(2, 7)
for ax, variable, label in zip(
    axes, ["n_components", "n_states"], ["Number of sources", "Number of states"], strict=True
):
    for shift, (name, model) in zip([-0.2, 0.2], models.items(), strict=True):
        shares = (model.posterior_[variable].reshape(-1, 1) == counts).mean(axis=0)
        ax.bar(counts + shift, shares, width=0.4, label=name)
    ax.set(xlabel=label, xticks=counts)
axes[0].set_ylabel("Posterior probability")
axes[1].legend()
plt.show()
