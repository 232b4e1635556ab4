"""The second core must change nothing but the time."""

import os
import signal
import sys
import time

import pytest

import motune
from motune import ahead as module
from motune.ahead import ahead, recalled
from tests.small_cases import LAG, changed

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")


@pytest.fixture
def forking(monkeypatch):
    monkeypatch.setattr(module, "WORTHWHILE", 0.0)
    monkeypatch.setattr(module, "_a_core_is_idle", lambda: True)


def square(number):
    return recalled([number], lambda: (number**2, os.getpid()))


def waited_for(path):
    deadline = time.monotonic() + 60
    while not path.exists() and time.monotonic() < deadline:
        time.sleep(0.01)


@pytest.mark.parametrize("fate", ["raises", "is killed", "hangs"])
def test_what_the_copy_has_done_is_taken_and_the_rest_is_done_here(forking, tmp_path, fate, capfd):
    def stumble():
        (tmp_path / "stumbled").touch()
        print("lost")
        {"raises": lambda: 1 / 0, "is killed": lambda: signal.raise_signal(signal.SIGKILL), "hangs": signal.pause}[
            fate
        ]()

    with ahead(lambda number: recalled([1], stumble) if number == 1 else square(number), range(4)):
        waited_for(tmp_path / "stumbled")
        values, makers = zip(*map(square, range(4)), strict=True)
    assert values == (0, 1, 4, 9) and [each == os.getpid() for each in makers] == [True, True, False, False]
    with pytest.raises(ProcessLookupError):
        os.kill(makers[-1], 0)
    assert capfd.readouterr() == ("", "")


def test_a_front_is_the_same_to_the_last_digit(forking, monkeypatch):
    case = changed(LAG, derivatives={"x": "u - x - x^3"}, inputs={"u": {"max": 2.5}}, states={"x": {"max": 1.01}})
    taken, has = [], module._Copy.has

    def once_it_has_ended(copy, *given):
        if copy.pid:
            os.waitid(os.P_PID, copy.pid, os.WEXITED | os.WNOWAIT)
        return taken.append(has(copy, *given)) or taken[-1]

    monkeypatch.setattr(module._Copy, "has", once_it_has_ended)
    helped = motune.front(case, points=7, starts=2)
    monkeypatch.setattr(module, "WORTHWHILE", float("inf"))
    assert sum(taken) > 25 and helped.to_json() == motune.front(case, points=7, starts=2).to_json()
