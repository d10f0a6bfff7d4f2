import threading
from contextlib import closing

import pytest

from spanlife.store import turns
from spanlife.store.turns import Door, FairLock
from support.servers import wait_until

pytestmark = pytest.mark.own_database


def test_an_urgent_thread_goes_next_and_one_that_asks_again_goes_last():
    lock, order, threads = FairLock(), [], []

    def write(name):
        with lock.turn(urgent=name == 2):
            order.append(name)

    with lock.turn():
        for name in range(3):
            threads.append(threading.Thread(target=write, args=(name,)))
            threads[-1].start()
            wait_until(lambda: len(lock._queue) == len(threads) + 1)
    write("again")
    assert order == [2, 0, 1, "again"]


def test_a_writer_lets_the_one_at_the_door_go_first(tmp_path, monkeypatch):
    monkeypatch.setattr(turns, "_LONGEST_COURTESY_S", 60)
    passed = threading.Event()

    def ask():
        with closing(Door(tmp_path)) as door, door:
            passed.set()

    with closing(Door(tmp_path)) as door, door:
        threading.Thread(target=ask).start()
        assert not passed.wait(0.1)
    assert passed.wait(30)


def test_a_writer_that_stays_at_the_door_stops_nobody(tmp_path):
    with closing(Door(tmp_path)) as stuck, closing(Door(tmp_path)) as other, stuck, other:
        assert not other._set(locked=True)
