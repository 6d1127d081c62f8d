import math

import pytest

from mpr_ros import FileError
from mpr_ros.scenario.build import read_reference
from mpr_ros.tables.units import read_unit

CLEAN = "time,angle\n0,0.5\n1.5,-0.25\n3,1000.5\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")

SAME = {
    "semicolons and decimal commas": EUROPEAN.encode(),
    "tabs, UTF-16": EUROPEAN.replace(";", "\t").encode("utf-16"),
    "quoted decimal commas": b'time,angle\n0,"0,5"\n"1,5","-0,25"\n3,"1.000,5"\n',
    "BOM and CRLF": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "title and blank rows": ("Run 3, größer;;\n\n" + EUROPEAN + ";;\n").encode("cp1252"),
    "separator line": ("sep=;\n" + EUROPEAN).encode(),
    "no header": CLEAN.split("\n", 1)[1].encode(),
    "spaces": CLEAN.replace(",", "   ").encode(),
    "trailing delimiter": CLEAN.replace("\n", ",\n").encode(),
    "time second, in ms": b"angle,time (ms)\n0.5,0\n-0.25,1500\n1000.5,3000\n",
    "remarks": b"time,angle,note\n0,0.5,up\n# slowly\n1.5,-0.25,\n3,1000.5,done\n",
    "units row": b"time,angle\n[ms],[rad]\n0,0.5\n1500,-0.25\n3000,1000.5\n",
}


@pytest.mark.parametrize("variant", SAME)
def test_a_csv_as_people_save_it_gives_the_same_numbers(tmp_path, variant):
    (tmp_path / "r.csv").write_bytes(SAME[variant])
    reference = read_reference(tmp_path / "r.csv")
    assert reference.times.tolist() == [0, 1.5, 3]
    assert reference.values.tolist() == [[0.5], [-0.25], [1000.5]]


@pytest.mark.parametrize(
    "header",
    [
        "angle (deg)",
        "angle_deg",
        "angle°",
        "angleDeg",
        "ANGLEDEG",
        "qDeg",
        "angle in degrees",
        "angle_deg_ref",
        "angle （deg）",
        "angle {°}",
        "angle (deg)\ns,-",
        "q [deg] (desired)",
    ],
)
def test_degrees_become_radians(tmp_path, header):
    (tmp_path / "r.csv").write_text(f"t,{header}\n0,90\n", encoding="utf-8")
    assert read_reference(tmp_path / "r.csv")(5.0)[0] == pytest.approx([math.pi / 2])


@pytest.mark.parametrize("form", ["angle_{}", "angle {}", "angle ({})", "angle / {}", "q1_{}_des"])
@pytest.mark.parametrize("unit", ["mrad", "mRad", "µrad", "°", "cdeg", "arcmin", "turns", "rev"])
def test_references_and_recordings_read_a_unit_alike(tmp_path, form, unit):
    header = form.format(unit)
    (tmp_path / "r.csv").write_text(f"time_min,{header}\n0,1\n2,1\n", encoding="utf-8")
    reference = read_reference(tmp_path / "r.csv")
    assert reference.values[0, 0] == read_unit(header, "angle").scale != 1
    assert reference.times[1] == 120


@pytest.mark.parametrize("header", ["turn_rate", "angle_deg_left", "speed deg/s", "speed_deg_s"])
def test_a_word_that_may_be_a_unit_is_left_alone_with_a_warning(tmp_path, header, caplog):
    (tmp_path / "r.csv").write_text(f"time,{header}\n0,2\n")
    assert read_reference(tmp_path / "r.csv").values[0, 0] == 2 and header in caplog.text


@pytest.mark.parametrize(
    ("header", "scale"),
    [
        ("angle [turns]", math.tau),
        ("level (cm)", 1),
        ("T (°C)", 1),
        ("T_degC", 1),
        ("y_min", 1),
        ("v (deg/s)", 1),
    ],
)
def test_a_reference_in_a_unit_of_the_models_own_stays_as_it_is(tmp_path, header, scale):
    (tmp_path / "r.csv").write_text(f"time,{header}\n0,2\n", encoding="utf-8")
    assert read_reference(tmp_path / "r.csv").values.tolist() == [[2 * scale]]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (CLEAN.replace("-0.25", "oops"), "line 3: 'oops'"),
        (CLEAN.replace("0.5\n1", "oops\n1"), "line 2: 'oops'"),
        (CLEAN.replace("1.5", "#DIV/0!"), "line 3: '#DIV/0!'"),
        (CLEAN.replace("0,0.5", "#REF!,0.5"), "line 2: '#REF!'"),
        (CLEAN.replace("-0.25", ""), "line 3 has an empty cell"),
        (CLEAN.replace("0,0.5", "0,"), "line 2 has an empty cell"),
        (CLEAN.replace("1.5", "4"), "times must increase"),
        (CLEAN.replace(".", ","), "separate the cells with semicolons"),
        (EUROPEAN.replace("1000,5", "1.000"), "mixes points and commas"),
        ("", "no rows"),
    ],
)
def test_a_bad_csv_is_refused_with_the_line(tmp_path, text, words):
    (tmp_path / "r.csv").write_text(text)
    with pytest.raises(FileError, match=rf"r\.csv: .*{words}"):
        read_reference(tmp_path / "r.csv")
