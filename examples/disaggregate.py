"""Split a household's power into appliances: print each one's energy, and save a plot.

Without a file, the household is simulated. Of a file's columns, one is the main meter and the
others are sub-meters. With no sub-meters, rough priors for five common appliances are used.
"""

import argparse
import sys
from importlib.util import find_spec

import numpy as np

from skhamming import FactorialHSMM
from skhamming.datasets import make_household
from skhamming.factorial import appliance_priors
from skhamming.io import read_meter
from skhamming.metrics import disaggregation_accuracy
from skhamming.plot import DisaggregationDisplay


def simulated():
    """Learn the appliances from three days of sub-meters, then see only a new day's mains."""
    past = make_household(n_days=3, background=150, random_state=0)
    today = make_household(background=150, random_state=1)
    submeters = dict(zip(past.names, past.submeters.T, strict=True))
    model = FactorialHSMM(random_state=0).fit(past.mains, submeters=submeters)
    return model, today.mains, today.period, today.submeters


def from_file(path, main, **options):
    """Fit the readings of a meter file."""
    table = read_meter(path, **options)
    period = table.attrs["period"]
    if main is None:
        main = table.mean().idxmax()
        print(f"The main meter is taken to be {main!r}, the largest column; --main names another.")
    elif main not in table:
        raise ValueError(f"--main must be one of: {', '.join(table.columns)}.")
    mains, submeters = table[[main]], table.drop(columns=main)
    model = FactorialHSMM(random_state=0, verbose=sys.stderr.isatty())
    if submeters.columns.empty:
        print("No sub-meters: the names below are those of rough priors, and may not be right.")
        return model.set_params(sources=appliance_priors(period)).fit(mains), mains, period, None
    return model.fit(mains, submeters=submeters), mains, period, submeters


def report(model, mains, period, truth, picture):
    """Print the energy table, and save the plot."""
    table = model.energy_report(mains, period=period)
    if truth is not None:
        read = ~np.isnan(np.asarray(mains)[:, 0])
        metered = np.nansum(np.asarray(truth)[read], axis=0) * period / 3.6e6
        table["metered_kwh"] = np.append(metered, table["kwh"].sum() - metered.sum())
    print(table)
    if isinstance(truth, np.ndarray):
        accuracy = disaggregation_accuracy(truth, model.transform(mains)[:, :-1])
        print(f"\nAccuracy on a day that the model had not seen: {accuracy:.3f}")
    if find_spec("matplotlib") is None:
        print("Install Matplotlib to get a plot too.")
        return
    display = DisaggregationDisplay.from_estimator(model, mains, truth=truth, period=period)
    display.figure_.savefig(picture, dpi=120)
    print(f"The plot is in {picture}.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", nargs="?", help="a meter file, or a folder of channel files")
    parser.add_argument("--main", help="the main meter's column")
    parser.add_argument("--plot", default="disaggregation.png", help="where to save the plot")
    reading = parser.add_argument_group("what read_meter may ask for")
    reading.add_argument("--columns", nargs="+", help="the columns to read")
    reading.add_argument("--unit", help="W, kW, Wh or kWh")
    reading.add_argument("--period", type=float, help="seconds per step")
    reading.add_argument("--timezone", help="such as Europe/Paris")
    reading.add_argument("--decimal", choices=".,")
    reading.add_argument("--cumulative", action=argparse.BooleanOptionalAction)
    reading.add_argument("--dayfirst", action=argparse.BooleanOptionalAction)
    options = vars(parser.parse_args())
    picture = options.pop("plot")
    try:
        report(*(from_file(**options) if options["path"] else simulated()), picture)
    except (ValueError, OSError, ImportError) as error:
        sys.exit(f"Error: {error}")


if __name__ == "__main__":
    main()
