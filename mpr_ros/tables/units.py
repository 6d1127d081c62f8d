"""The unit in a column's header, however it is written."""

import logging
import math
import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from mpr_ros.errors import InputError

_KGF, _LBF, _INCH, _DEGREE = 9.80665, 4.4482216152605, 0.0254, math.pi / 180
_SPELLINGS = {
    "time": {
        "s sec secs second seconds": 1.0,
        "ms msec msecs millis millisecond milliseconds": 1e-3,
        "us usec usecs micros microsecond microseconds": 1e-6,
        "ns nsec nsecs nanos nanosec nanosecond nanoseconds": 1e-9,
        "min mins minute minutes": 60.0,
        "h hr hour hours": 3600.0,
    },
    "angle": {
        "rad rads radian radians": 1.0,
        "mrad millirad milliradian milliradians": 1e-3,
        "urad microrad microradian microradians": 1e-6,
        "deg degs degree degrees °": _DEGREE,
        "cdeg centideg centidegree centidegrees": _DEGREE / 100,
        "mdeg millideg millidegree millidegrees m°": _DEGREE / 1000,
        "arcmin": _DEGREE / 60,
        "arcsec": _DEGREE / 3600,
        "turn turns rev revs revolution revolutions rot rotations": math.tau,
    },
    "length": {
        "m meter meters metre metres": 1.0,
        "cm centimeter centimeters centimetre centimetres": 1e-2,
        "mm millimeter millimeters millimetre millimetres": 1e-3,
        "um micron microns": 1e-6,
        "in inch inches": _INCH,
    },
    "force": {"n newton newtons": 1.0, "mn": 1e-3, "kn": 1e3, "kgf": _KGF, "lbf": _LBF},
    "torque": {
        "nm newtonmetre newtonmetres newtonmeter newtonmeters": 1.0,
        "mnm nmm millinewtonmetre millinewtonmetres millinewtonmeter millinewtonmeters": 1e-3,
        "unm": 1e-6,
        "ncm cnm": 1e-2,
        "knm": 1e3,
        "kgfm kgm": _KGF,
        "kgfcm kgcm": _KGF / 100,
        "gfcm gcm": _KGF / 1e5,
        "ozin ozfin inoz inozf": _LBF * _INCH / 16,
        "lbin lbfin inlb inlbf inlbs": _LBF * _INCH,
        "lbft lbfft ftlb ftlbf ftlbs": _LBF * _INCH * 12,
    },
    "current": {"a amp amps ampere amperes": 1.0, "ma milliamp milliamps milliamperes": 1e-3},
    # Without brackets, only a list can tell these from a joint's name.
    "other": {
        "count counts cnt cnts cts tick ticks pulse pulses steps inc increments lsb bits adc "
        "samples frames cycles grad grads gon rpm hz % pct percent permille pwm duty volt volts mv "
        "°c °f degc degf": math.nan
    },
}
_USUAL = {
    "time": "s, ms, us, ns",
    "angle": "rad, mrad, deg, turns",
    "torque": "Nm, Ncm, mNm, A, mA",
    "length": "m, cm, mm, um, in",
    "force": "N, mN, kN, A, mA",
}
_AT_THE_MOTOR = {"torque": ("current",), "length": ("angle",), "force": ("torque", "current")}
"""What may be recorded in place of each quantity, for a gear ratio or a constant to convert."""
_BRACKETS = re.compile(r"[(\[{<⟨〈《【«]([^)\]}>⟩〉》】»]*)[)\]}>⟩〉》】»]?")
_REMARK = re.compile(
    r"(measured|meas|actual|desired|des|commanded|command|cmd|applied|estimated|filtered|motor|"
    r"reference|ref|target|setpoint|"
    r"joint|axis|shaft|output|encoder|pendulum|wrapped|unwrapped|data|value|stamp|\d)*"
)
_FACTOR = re.compile(r"(?i)(?<![a-z\d.])([x×*] ?10+|0[.,]\d+|1e-?\d+|10\^-?\d+)(?![\d.])")


class Unit(NamedTuple):
    """A unit as it was written, what it measures, and its size in SI."""

    text: str
    kind: str
    scale: float


_UNITS = {
    word: (kind, scale)
    for kind, sizes in _SPELLINGS.items()
    for words, scale in sizes.items()
    for word in words.split()
}


def _key(text: str) -> str:
    return re.sub(r"^in\s+(?!oz|lb)|[\s·⋅∙•*×._-]", "", text.strip().lower()).replace("μ", "u")


def _unit(text: str) -> Unit:
    return Unit(text.strip(), *_UNITS.get(_key(text), ("other", math.nan)))


def _plain(header: str) -> str:
    """Return a header in plain characters, without brackets that hold a remark and no unit."""

    def kept(brackets: re.Match[str]) -> str:
        is_remark = _REMARK.fullmatch(_key(brackets[1])) and not _FACTOR.search(brackets[1])
        return " " if is_remark else brackets[0]

    header = unicodedata.normalize("NFKC", re.sub("[º˚]", "°", header))
    return _BRACKETS.sub(kept, header).strip()


def split_camel_case(name: str) -> str:
    """Return "position Deg" for "positionDeg" in any case, but leave "mNm" whole."""
    name = re.sub(r"(?i)(angle|position|theta)(?=deg|m?rad|turns|rev)", r"\1 ", name)
    return re.sub(r"(?<=[a-z]{3})(?=[A-Z])|(?<=[a-z])(?=[A-Z][a-z]{2})", " ", name)


def _units_in(header: str, joint: str) -> Iterator[Unit]:
    """Yield whatever may be a unit: what is in brackets, and known words outside them."""
    if joint:
        header = re.sub(rf"(?<![^\W_]){re.escape(joint)}(?![^\W_])", "joint", header)
    header = _plain(header)
    yield from map(_unit, _BRACKETS.findall(header))
    rest = _BRACKETS.sub(" ", header).strip()
    if rest.startswith("/"):
        rest = rest.rpartition("/")[2]
    if said := re.search(r"(?<=[a-zA-Z\d])(?:\s+/\s*|\s+in\s+)(\S.*)", rest):
        # "torque in lb" is in inch-pounds, and "torque in lb ft" is not.
        unit = _unit(
            said[0] if _key(said[1]) not in _UNITS and _key(said[0]) in _UNITS else said[1]
        )
        if not _REMARK.fullmatch(_key(unit.text)):
            yield unit
            return
    if factor := _FACTOR.search(rest):
        yield _unit(rest[factor.start() :])
    words = re.findall(r"[^\W\d_]+|[°%]", split_camel_case(rest))
    while words:
        for count in (3, 2, 1):
            text = " ".join(words[:count])
            doubtful = text.lower() == "in" or (len(text) == 1 and text not in "A°%")
            if _key(text) in _UNITS and not doubtful:
                yield _unit(text)
                break
        del words[:count]


def read_unit(header: str, kind: str, joint: str = "") -> Unit | None:
    """Return the unit of a column of a `kind` such as "angle", or None if it gives none.

    `joint` is a name that may be in the header and is no unit.

    Raises:
        InputError: The unit is unknown, or of something else.
    """
    units = list(_units_in(header, joint))
    for unit in units:
        if unit.kind not in (kind, *_AT_THE_MOTOR.get(kind, ())):
            raise InputError(
                f"'{unit.text}' in the header '{header}' is not a known unit of {kind}. Convert "
                f"the column to one of {_USUAL[kind]}; or if it is no unit, take it out."
            )
        if unit[1:] != units[0][1:]:
            raise InputError(f"the header '{header}' has two units: {units[0].text}, {unit.text}.")
    return units[0] if units else None


def reference_scale(header: str, is_time: bool, prismatic: bool = False) -> float:
    """Return the SI size of a time or an angle that ends a header. Any other is the model's own.

    For a prismatic joint a length takes the angle's place. An output can be anything, so a word
    that more follows, as in "turn_rate", may be no unit.
    """
    position = "length" if prismatic else "angle"
    for unit in _units_in(header, ""):
        if unit.kind == position or (unit.kind == "time" and (is_time or unit.scale < 1)):
            text = split_camel_case(unit.text)
            _, found, after = split_camel_case(_plain(header)).rpartition(text)
            if found and _REMARK.fullmatch(re.sub(r"[\W_]", "", after.lower())):
                return unit.scale
            logging.getLogger("mpr_ros").warning(
                "The column '%s' is not converted. If '%s' is its unit, end the header with that.",
                header, unit.text,
            )  # fmt: skip
    return 1.0
