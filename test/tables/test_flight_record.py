import csv
import math
from pathlib import Path

import pytest
from PIL import Image

from mpr_ros import FileError
from mpr_ros.loop.picture import read_picture
from mpr_ros.tables.flight_record import read_record, write_record

STORED = Path(__file__).with_name("format_1") / "latch.csv"
WITH_JOINTS = Path(__file__).with_name("format_2") / "latch.csv"


def test_a_stored_record_opens_whole():
    fault, samples = read_record(STORED)
    assert fault == "10 solves in a row failed" and samples[-1]["mode"] == [4]
    assert len(samples) == len(STORED.read_text().splitlines()) - 3
    assert samples[1]["reading"] == [0, 0.1, 0, 0] and math.isnan(samples[1]["error"][0])


def test_a_stored_record_of_a_mechanism_has_its_picture(tmp_path):
    rows = [row[::-1] for row in csv.reader(WITH_JOINTS.read_text().splitlines()[2:])]
    (tmp_path / "moved.csv").write_text("\n".join(map(",".join, rows)))
    for path in (WITH_JOINTS, tmp_path / "moved.csv"):
        sample = read_record(path)[1][0]
        rig, pose, ghost, _ = read_picture(sample)
        joints = [(bone.joint.name, bone.joint.unit) for bone in rig.skeleton.bones]
        assert joints == [("cart_joint", "m"), ("pole_joint", "rad")]
        assert pose.tolist() == [sample["state"][:2]] and ghost[0, 0] == sample["reference"][0]


def test_a_pendulums_record_of_format_1_has_its_picture():
    sample = read_record(STORED)[1][0]
    assert read_picture(sample) is None
    assert read_picture(sample | {"plan": [math.nan]}).pose.tolist() == [sample["output"]]


def test_it_opens_as_a_spreadsheet_saves_it(tmp_path):
    rows = list(csv.reader(STORED.read_text().splitlines()))
    lines = [";".join(row + [""] * (len(rows[2]) - len(row))).replace(".", ",") for row in rows]
    (tmp_path / "saved.csv").write_text("\r\n".join(lines), encoding="utf-16")
    assert repr(read_record(tmp_path / "saved.csv")) == repr(read_record(STORED))


def test_a_fault_stays_one_cell_of_text(tmp_path):
    write_record(tmp_path / "a.csv", "=1+1,\n=2 jumped by 3, 4", read_record(STORED)[1][:1])
    rows = list(csv.reader((tmp_path / "a.csv").read_text().splitlines()))
    assert rows[1] == ["# Latched: =1+1, =2 jumped by 3, 4"]
    assert len(read_record(tmp_path / "a.csv")[1]) == 1


@pytest.mark.parametrize(
    ("old", "new", "words"), [("format 1", "format 12", "newer"), (",input,", ",u,", "'input'")]
)
def test_another_file_is_refused(tmp_path, old, new, words):
    (tmp_path / "a.csv").write_text(STORED.read_text().replace(old, new))
    with pytest.raises(FileError, match=words):
        read_record(tmp_path / "a.csv")


@pytest.mark.slow
@pytest.mark.parametrize("more", [{}, {"plan": [math.nan], "u_max": [math.inf]}])
def test_mpr_view_replays_it(mpr, tmp_path, more):
    fault, samples = read_record(STORED)
    write_record(tmp_path / "a.csv", fault, [sample | more for sample in samples])
    status, output, _ = mpr("view", tmp_path / "a.csv", "--save", tmp_path / "a.gif")
    assert status == 0 and fault in output
    with Image.open(tmp_path / "a.gif") as film:
        assert film.n_frames == 6


def test_its_columns_may_be_moved_and_remarks_added(tmp_path):
    rows = [[*row[::-1], "seen"] for row in csv.reader(STORED.read_text().splitlines()[2:])]
    (tmp_path / "a.csv").write_text("\n".join(map(",".join, rows)))
    moved, stored = read_record(tmp_path / "a.csv")[1][0], read_record(STORED)[1][0]
    assert {field: moved[field] for field in stored} == stored
