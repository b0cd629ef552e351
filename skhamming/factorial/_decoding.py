"""The short chains that decode new readings."""

from collections.abc import Callable, Iterator


def kept_sweeps(step: Callable[[float | None], None], n_warmup: int, n_draws: int) -> Iterator[int]:
    """Warm up, and then yield each draw's number after its sweep. `step` is as a Sampler's."""
    for sweep in range(n_warmup):
        step(sweep / n_warmup)
    for draw in range(n_draws):
        step(None)
        yield draw
