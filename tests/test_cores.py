import threading

import pytest
from hypothesis import given
from hypothesis import strategies as st

from diffrefr import cores


@given(st.lists(st.integers(), max_size=9), st.integers(1, 4))
def test_calls_side_by_side_are_each_made_once_and_come_back_in_order(items, count):
    called = []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cores, "count", lambda: count)
        found = cores.side_by_side(lambda item: called.append(item) or -item, items)
    assert found == [-item for item in items] and sorted(called) == sorted(items)


def test_two_calls_run_at_the_same_time_and_an_error_in_either_is_raised(monkeypatch):
    monkeypatch.setattr(cores, "count", lambda: 2)
    both = threading.Barrier(2, timeout=60)
    assert sorted(cores.side_by_side(lambda _: both.wait(), "ab")) == [0, 1]
    for items in ([0, 1], [1, 0]):
        with pytest.raises(ZeroDivisionError):
            cores.side_by_side(lambda item: 1 / item, items)
