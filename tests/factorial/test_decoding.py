import threading

import pytest

from skhamming._kernels.common import raise_if_stopped
from skhamming._mcmc.tasks import in_threads


@pytest.mark.parametrize("n_outer", [1, 2])
def test_the_outermost_call_with_several_items_gets_the_threads(n_outer):
    both = threading.Barrier(2, timeout=10)

    def inner(item):
        both.wait()
        return threading.get_ident()

    threads = in_threads(lambda _: in_threads(inner, "ab", 2), range(n_outer), 2)
    assert len({thread for own in threads for thread in own}) == 2


def test_an_error_stops_the_other_threads():
    both, stopped = threading.Barrier(2, timeout=10), threading.Event()

    def work(fails):
        both.wait()
        if fails:
            raise ValueError("failed")
        try:
            while not stopped.wait(0.01):
                raise_if_stopped()
        finally:
            stopped.set()

    with pytest.raises(ValueError, match="failed"):
        in_threads(work, [True, False], 2)
    assert stopped.wait(10)
