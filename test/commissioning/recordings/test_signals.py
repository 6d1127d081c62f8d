import numpy as np
import pytest
from numpy.testing import assert_array_equal

from mpr_ros import FileError
from mpr_ros.commissioning.recordings.series import Sources
from mpr_ros.commissioning.recordings.signals import read_signals

ROWS = ["10,1,2,0.5", "11,,3,", "12,5,4,0.7", "13,6,,"]
X = np.array([[1, 2], [np.nan, 3], [5, 4], [6, np.nan]])


@pytest.fixture
def read(tmp_path):
    def read(header, rows=ROWS, states=2, **sources):
        (tmp_path / "log.csv").write_text("\n".join([header, *rows]))
        return read_signals(tmp_path / "log.csv", states, 1, 2, Sources(**sources))

    return read


@pytest.mark.parametrize(
    "header",
    ["time,x0,x1,u0", "t,x1,x2,u", "time,state_1 (cm),State 2,input_1", "t,upper,lower,command"],
)
def test_states_keep_their_gaps_and_inputs_are_held(read, header):
    signals = read(header)
    assert_array_equal(signals.x, X)
    assert signals.time.tolist() == [0, 1, 2, 3] and signals.w is None
    assert signals.u.tolist() == [[0.5], [0.5], [0.7], [0.7]]
    assert f"x[0] is '{header.split(',')[1]}'" in signals.notes[0]


def test_a_row_of_units_is_no_part_of_the_names(read):
    assert_array_equal(read("t,x2,x1,u\ns,cm,cm,-").x, X[:, ::-1])


def test_a_state_may_be_unmeasured(read):
    for signals in (read("t,other,x2,u"), read("t,a,b,c", position="-,b", command="c")):
        assert_array_equal(signals.x, X[:3] * [np.nan, 1])
    assert_array_equal(read("t,x2,x0,u", states=3).x[:, ::-2], X)


def test_the_exosignal_is_interpolated(read):
    rows = [f"{row},{w}" for row, w in zip(ROWS, ["0,1", ",", "2,5", "3,7"], strict=True)]
    for signals in (read("t,a,b,u,w0,w1", rows), read("t,a,b,u,s,c", rows, exosignal="s,c")):
        assert signals.w.tolist() == [[0, 1], [1, 3], [2, 5], [3, 7]]
        assert_array_equal(signals.x, X)


def test_commands_in_a_second_file_add_their_times(read, tmp_path):
    (tmp_path / "u.csv").write_text("time (ms),u\n10500,1\n12000,2\n")
    signals = read("t,x0,x1,other", command_file=tmp_path / "u.csv")
    assert signals.time.tolist() == [0.5, 1, 2, 3] and signals.u[:, 0].tolist() == [1, 1, 2, 2]
    assert_array_equal(signals.x[1:], X[1:])


@pytest.mark.parametrize(
    ("header", "sources", "words"),
    [
        ("t,x1,other,u", {}, r"each of x\[0\], x\[1\] with --position; there are: x1, other"),
        ("t,a,b,pump", {}, r"each of u\[0\] with --command"),
        ("t,x0,u,command", {}, "which is the command"),
        ("t,x0,w0,u", {}, "which is the exosignal"),
        ("t,a,b,u", {"position": "a"}, "names 1"),
        ("t,a,b,u", {"position": "-,-"}, "which is the position"),
        ("t,a,b,u", {"position": "a,u"}, r"'u' cannot be x\[1\] and something else"),
    ],
)
def test_nothing_doubtful_is_guessed(read, header, sources, words):
    with pytest.raises(FileError, match=words):
        read(header, **sources)
