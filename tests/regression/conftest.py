import numpy as np
import pytest

from skhamming.regression import _design, _drop_one, _parameters, _rows


@pytest.fixture
def no_enumeration(monkeypatch):
    """Make "auto" use the drop-one ball, however few the features."""
    monkeypatch.setattr(_parameters, "AUTO_EXACT_FEATURES", 0)


@pytest.fixture
def no_stored_gram(monkeypatch):
    """Treat every design as a large one, cut into many chunks."""
    monkeypatch.setattr(_design, "ALWAYS_STORED", 1)
    monkeypatch.setattr(_rows, "NEVER_STORED", 1)
    monkeypatch.setattr(_design, "CHUNK", 16)


@pytest.fixture
def plant_in_pools(monkeypatch):
    """Return what makes a sampler's odds of each pooled feature wrong by a factor."""

    def plant(factor, sampler=_drop_one.DropOneSampler):
        class Wrong(sampler.chain_type):
            def tune(self, rates, log_odds, *rest):
                super().tune(rates, log_odds + np.log(factor), *rest)

        monkeypatch.setattr(sampler, "chain_type", Wrong)

    return plant
