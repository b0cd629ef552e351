"""Import optional dependencies, naming the extra that installs a missing one."""

import importlib
from typing import Any

_EXTRAS = {"pandas": "io", "pysam": "vcf", "matplotlib": "plot", "xarray": "arviz"}


def require(module: str) -> Any:
    """Return an optional module, or raise an ImportError that says how to get it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"This needs {package}, from skhamming's '{_EXTRAS[package]}' extra. "
            f"Run `pip install {package}`, or `pip install '.[{_EXTRAS[package]}]'` in a clone."
        ) from error
