"""A recording split into its parts, and the energy and cost of each."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skhamming._sequence.validation import Sequences
from skhamming._table import Table
from skhamming.factorial._energy import EnergyAccount
from skhamming.household._baseload import always_on
from skhamming.household._discovery import Loads
from skhamming.household._errors import DailyErrors

LAST_COLUMNS = ("always_on", "other")
_N_DRAWS = 2000


@dataclass(frozen=True, eq=False)
class Breakdown:
    """The meter, and columns that add up to it: the appliances, and then `LAST_COLUMNS`."""

    meter: Sequences
    watts: np.ndarray

    @classmethod
    def of(cls, meter: Sequences, appliances: np.ndarray, period: float) -> "Breakdown":
        """Part what the appliances leave."""
        rest = meter.X[:, 0] - appliances.sum(axis=1)
        floor = always_on(rest, meter.bounds, period)
        return cls(meter, np.c_[appliances, floor, np.nan_to_num(rest - floor)])

    @property
    def appliances(self) -> np.ndarray:
        """The appliances' columns."""
        return self.watts[:, : -len(LAST_COLUMNS)]

    def account(
        self, index: Any, period: float, errors: DailyErrors | Loads, rng: np.random.Generator
    ) -> EnergyAccount:
        """Sum all columns but the last by day. What an appliance is off by belongs to "other"."""
        account = EnergyAccount(self.meter, index, period, "W", rest_name=LAST_COLUMNS[-1])
        account.add(slice(None), account.count(slice(None), [self.watts[:, :-1]]))
        account.widened = account.energy.repeat(_N_DRAWS, axis=0)
        account.widened[:, :, :-1] = errors.energy_draws(account.energy[0, :, :-1], rng, _N_DRAWS)
        account.only_consumes = not (self.meter.X < 0).any()
        return account

    def with_costs(
        self, table: Table, account: EnergyAccount, prices: np.ndarray, by_day: bool
    ) -> Table:
        """Add the cost of each row of the account's table, from the price at each step."""
        worth = account.kwh_per_unit * prices
        costs = np.array([np.bincount(account.day_of, watts * worth) for watts in self.watts.T])
        return Table(table, cost=costs.T.ravel() if by_day else costs.sum(axis=1))
