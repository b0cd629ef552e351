"""Keep unfinished chains on disk, and take them up again."""

import os
import sys
from pathlib import Path
from typing import Any

from skhamming._mcmc import archive
from skhamming._mcmc.chain import Chain
from skhamming._mcmc.codec import UnstorableError
from skhamming._mcmc.fingerprint import fingerprint
from skhamming._version import __version__


class Checkpoint:
    """The file of one run. `settings` is everything that the run's draws depend on."""

    def __init__(self, path: str | os.PathLike[str], settings: Any) -> None:
        self.path = Path(path).expanduser()
        self.key = fingerprint(settings)
        self.seed = 0

    def resume(
        self, chains: list[Chain], seed: int, previous: list[Chain] | None
    ) -> tuple[list[Chain], int]:
        """Return the stored chains and seed; with none stored, store and return those given.

        A warm start may replace the checkpoint of the `previous` chains that it continues.
        """
        if self.path.exists():
            header, stored = archive.read(self.path, "checkpoint", _loaded_classes())
            # Another release may make other moves, and so other draws.
            if stored["key"] == self.key and header["skhamming"] == __version__:
                self.seed = stored["seed"]
                return stored["chains"], self.seed
            if previous is None or _positions(stored["chains"]) != _positions(previous):
                raise ValueError(
                    f"The checkpoint {self.path} is from other data, other settings or another "
                    f"release (skhamming {header['skhamming']} wrote it). It was left as it is. "
                    "Fit with the original ones to resume it, or choose another path."
                )
        self.seed = seed
        self.write(chains)  # a path that cannot be written fails now, not after an hour
        return chains, seed

    def write(self, chains: list[Chain]) -> None:
        """Replace the file, atomically."""
        content = {"key": self.key, "seed": self.seed, "chains": chains}
        try:
            archive.write(self.path, "checkpoint", content, _name_of)
        except UnstorableError as error:
            raise TypeError(
                f"A checkpoint cannot hold {error}. Keep the parameters of your own "
                "distributions in numbers, arrays, lists, tuples and dicts."
            ) from None


def _positions(chains: list[Chain]) -> str:
    return fingerprint([chain.sampler.rng for chain in chains])


def _name_of(cls: type) -> str | None:
    ours = cls.__module__.startswith("skhamming.") and not issubclass(cls, tuple)
    return f"{cls.__module__}.{cls.__qualname__}" if ours else None


def _loaded_classes() -> dict[str, type]:
    # A checkpoint lives within one release, so the classes' own names serve.
    modules = [
        module for name, module in sys.modules.copy().items() if name.startswith("skhamming")
    ]
    classes = [value for m in modules for value in vars(m).values() if isinstance(value, type)]
    return {name: cls for cls in classes if (name := _name_of(cls)) is not None}
