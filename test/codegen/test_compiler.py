import os
import subprocess
import sys

import pytest

from mpr_ros.codegen.compiler import CompilerError, find_compiler

SCRIPT = """
import os
from mpr_ros import Regulator, design_terminal
from mpr_ros.model.plants import paper
terminal = design_terminal(paper())
regulators = [Regulator(terminal.model, terminal, horizon, -2, 2) for horizon in (4, 9)]
os.environ["PATH"] = ""
print(regulators[0].compiled, regulators[0].step([2, 0], [1, 0]).u.round(4))
"""


@pytest.fixture(autouse=True)
def needs_compiler():
    try:
        find_compiler()
    except CompilerError as error:
        pytest.skip(str(error))


def start(cache, **variables):
    environment = {**os.environ, "XDG_CACHE_HOME": str(cache), **variables}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", SCRIPT], env=environment, **pipes)


@pytest.mark.slow
def test_racing_processes_leave_one_entry_for_all_horizons_and_it_is_reused(tmp_path):
    for process in [start(tmp_path) for _ in range(3)]:
        assert process.communicate() == ("True [-1.1776]\n", "")
    (entry,) = (tmp_path / "mpr_ros").iterdir()
    written = entry.stat().st_mtime_ns
    assert start(tmp_path).communicate()[0] == "True [-1.1776]\n"
    assert entry.stat().st_mtime_ns == written


@pytest.mark.parametrize(
    "damage",
    [lambda d: b"", lambda d: d[: len(d) // 2], lambda d: d[:5000] + bytes(999) + d[5999:]],
)
@pytest.mark.slow
def test_a_damaged_entry_is_rebuilt(tmp_path, damage):
    start(tmp_path).communicate()
    (entry,) = (tmp_path / "mpr_ros").iterdir()
    broken = damage(entry.read_bytes())
    entry.write_bytes(broken)
    assert start(tmp_path).communicate() == ("True [-1.1776]\n", "")
    assert entry.read_bytes() != broken


@pytest.mark.slow
def test_a_cache_that_cannot_be_written_does_not_stop_compiling(tmp_path):
    (tmp_path / "file").touch()
    assert start(tmp_path / "file").communicate() == ("True [-1.1776]\n", "")


@pytest.mark.parametrize(
    "variables", [{"CC": "no-such-compiler"}, {"CC": "false"}, {"CC": "", "PATH": ""}]
)
@pytest.mark.slow
def test_without_a_working_compiler_it_says_so_once_and_runs_on_the_vm(tmp_path, variables):
    output, errors = start(tmp_path, **variables).communicate()
    assert output == "False [-1.1776]\n"
    assert errors.count("virtual machine") == 1
