import os
import subprocess

from mpr_ros.loop.background import start_behind


def tell():
    print(os.nice(0), os.getpgid(0) == os.getpid(), os.getsid(0))


def test_it_has_a_lower_priority_and_its_own_group_in_our_session(monkeypatch):
    monkeypatch.syspath_prepend(os.path.dirname(__file__))
    monkeypatch.setattr(tell, "__module__", "test_background")
    told = start_behind(tell, stdout=subprocess.PIPE).communicate()[0].decode().split()
    assert told == [str(min(os.nice(0) + 5, 19)), "True", str(os.getsid(0))]
