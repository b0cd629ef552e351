"""
Tracking known appliances
=========================

:class:`~skhamming.FactorialHSMM` learns four appliances from two days of sub-meters. It then sees
only the main meter of a new day, in which other loads wander too, and reports each one's energy.

Run as a script, this also takes the path of a meter file. Its largest column is then the main
meter and the others are sub-meters; with only one column, rough priors stand in for them.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skhamming import FactorialHSMM
from skhamming.datasets import make_household
from skhamming.factorial import appliance_priors
from skhamming.io import read_meter
from skhamming.plot import DisaggregationDisplay

if len(sys.argv) > 1:
    table = read_meter(sys.argv[1])
    period = table.attrs["period"]
else:
    house = make_household(n_days=3, appliances=4, background=200, random_state=0)
    period = house.period
    times = pd.date_range("2025-03-03", periods=len(house.mains), freq="min")
    table = pd.DataFrame(house.submeters, times, house.names).assign(mains=house.mains)

main = table.mean().idxmax()
mains, submeters = table[[main]], table.drop(columns=main)
split = 2 * len(table) // 3
model = FactorialHSMM(random_state=0)
if submeters.columns.empty:
    model.set_params(sources=appliance_priors(period)).fit(mains[:split])
    truth = None
else:
    model.fit(mains[:split], submeters=submeters[:split])
    truth = submeters[split:]
print(*model.sources_, sep="\n")

# %%
# The last third of the readings is new to the model.

DisaggregationDisplay.from_estimator(model, mains[split:], truth=truth)

# %%
# The intervals allow for the model's own error, which grows with the load that is unexplained.

report = model.energy_report(mains[split:], period=period)
print(report)

rows = np.arange(len(report["source"]))
errors = [report["kwh"] - report["lower"], report["upper"] - report["kwh"]]
figure, ax = plt.subplots(figsize=(7, 3), layout="constrained")
ax.errorbar(report["kwh"], rows, xerr=errors, fmt="o", label="Estimate and 95% interval")
if truth is not None:
    ax.plot(truth.sum() * period / 3.6e6, rows[:-1], "k|", markersize=16, label="Sub-meter")
ax.set_yticks(rows, report["source"])
ax.set(xlabel="Energy (kWh)", xlim=(0, None), ylim=(len(rows) - 0.5, -0.5))
ax.legend()
plt.show()
