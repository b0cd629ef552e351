"""
Discover, name, then track
==========================

Find the appliances in two days of readings, give them names, and hand them to
:class:`~skhamming.FactorialHSMM`, which follows them on a later day.
"""

import matplotlib.pyplot as plt

from skhamming import FactorialHSMM, InfiniteFactorialHSMM
from skhamming.datasets import make_household
from skhamming.plot import DisaggregationDisplay

appliances = ["fridge", "dishwasher", "furnace", "kettle"]
past = make_household(n_days=2, appliances=appliances, random_state=0)
sources = InfiniteFactorialHSMM(n_chains=2, random_state=0).fit(past.mains).sources_
print(*sources, sep="\n")

# %%
# Naming is up to whoever knows the house. Here each source takes the name of the nearest rating.

ratings = {"fridge": 100, "furnace": 700, "dishwasher": 1200, "kettle": 2000}
for source in sources:
    source.name = min(ratings, key=lambda name: abs(ratings[name] - source.levels.max()))

# %%
# On the later day the meter also carries a load that was not there before. The background takes it.

today = make_household(appliances=appliances, background=150, random_state=1)
tracker = FactorialHSMM(sources=sources, n_chains=2, random_state=0).fit(today.mains)
print(tracker.energy_report(today.mains, period=today.period))

DisaggregationDisplay.from_estimator(
    tracker, today.mains, truth=today.submeters, period=today.period
)
plt.show()
