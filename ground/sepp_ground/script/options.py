"""The arguments of the statements that work on the ground, such as locate and next pass."""

import time
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from qdg.choices import suggestion
from qdg.errors import InputError
from qdg.io.text.decoding import blame, read_text
from qdg.io.text.quantities import parse_coordinate_deg
from qdg.problem import Region, SearchSettings
from qdg.terrain import HEIGHT_RANGE_M
from sepp_ground.anchors import PASS_SEARCH_DAYS, PassFilter
from sepp_ground.script.blocks import ForEachPass, Repeat
from sepp_ground.script.commands import field_value
from sepp_ground.script.statements import Locate, NextPass, ResendMissing, WaitFor, WaitForContact
from sepp_ground.session import LocateOptions
from sepp_ground.time_expressions import MAX_SPAN_S, parse_span_us
from sepp_protocol.database.parameters import SEARCH_PARAMETERS
from sepp_protocol.fields import Field, Type, choice
from sepp_protocol.layout import Layout
from sepp_protocol.mission import TELEMETRY

if TYPE_CHECKING:
    from qdg.io.orbit.reader import OrbitFile

DEFAULT_WAIT_S = 86_400
MAX_ROUNDS = 1_000_000


def _options(name: str, *fields: Field) -> Layout:
    """Checked like a telecommand's arguments, though no packet carries them."""
    return Layout(name, 0, 0, "", fields)


_LAT = Field("lat", Type.F64, "Latitude.", "deg", -90, 90)
_LON = Field("lon", Type.F64, "Longitude.", "deg", -180, 180)
LOCATE = _options(
    "locate",
    Field("product", Type.NUMBERS, "The products to combine, or all, in place of the latest."),
    Field("height", Type.F64, "The emitter's, above the ellipsoid.", "m", *HEIGHT_RANGE_M),
    Field("orbit", Type.TEXT, "An orbit file, in place of the navigation data."),
    Field("satellite", Type.TEXT, "A name or number, if that file holds several."),
    choice("time_scale", "Of an orbit log that does not state it.", "utc gps tai tt tdb"),
    choice("orbit_frame", "Of an orbit log that does not state it.", "itrf j2000 teme tod mod"),
    Field("orbit_sigma", Type.F64, "The orbit's position error.", "m", 0.001, 1e6),
    Field("carrier", Type.F64, "Look only near this carrier.", "Hz", 1e6, 6e9),
    _LAT,
    _LON,
    Field("radius", Type.F64, "Look only this far from lat and lon.", "m", 1, 5e6),
    Field("max_emitters", Type.U8, "Stop after this many.", "", 1, 32),
    *SEARCH_PARAMETERS,
)
NEXT_PASS = _options(
    "next pass", _LAT, _LON, Field("above", Type.F64, "The least peak.", "deg", 0, 90, 0.0)
)
FOR_EACH_PASS = _options(
    "for each pass",
    *NEXT_PASS.wire,
    Field("within", Type.F64, "How far ahead: 1 d, or 7 d with count.", "s", 0, MAX_SPAN_S),
    Field("count", Type.U16, "Stop after this many.", "", 1),
)
_ROUNDS = Field("repeat", Type.U32, "How many times.", "", 0, MAX_ROUNDS)
RESEND_MISSING = _options(
    "resend missing", Field("tries", Type.U8, "How many rounds of requests.", "", 1, 100, 10)
)


def _read(layout: Layout, arguments: Mapping[str, object]) -> dict[str, Any]:
    return {
        name: field_value(layout.field(name), _signed(name, given))
        for name, given in arguments.items()
    }


def _signed(name: str, given: object) -> object:
    """16.0E and 33.9S as signed degrees."""
    hemispheres = {"lat": "NS", "lon": "EW"}.get(name)
    if not (hemispheres and isinstance(given, str)):
        return given
    with blame(name):
        return parse_coordinate_deg(given, hemispheres)


def build_locate(arguments: Mapping[str, object], folder: Path) -> Locate:
    """`folder` is where an orbit file's path counts from."""
    is_all = str(arguments.get("product")).lower() == "all"
    given = _read(LOCATE, {k: v for k, v in arguments.items() if not (is_all and k == "product")})
    region = [given[name] for name in ("lat", "lon", "radius") if name in given]
    if 0 < len(region) < 3:
        raise InputError("a region needs lat, lon and radius: give all three")
    if "orbit" not in given and (
        stray := given.keys() & {"satellite", "time_scale", "orbit_frame"}
    ):
        raise InputError(f"{min(stray)} describes an orbit file: add orbit=FILE")
    settings = SearchSettings(
        carrier_hz=given.get("carrier"),
        region=Region(*region) if region else None,
        max_emitters=given.get("max_emitters", SearchSettings.max_emitters),
        emitter_oscillator=given.get("emitter_oscillator", SearchSettings.emitter_oscillator),
        receiver_oscillator=given.get("receiver_oscillator", SearchSettings.receiver_oscillator),
        emitter_speed_m_s=given.get("emitter_speed", 0.0),
        attitude_sigma_deg=given.get("attitude_sigma"),
    )
    return Locate(
        LocateOptions(
            "all" if is_all else given.get("product"),
            given.get("height"),
            _orbit_file(folder / given["orbit"], given) if "orbit" in given else None,
            given.get("orbit_sigma"),
            settings,
        )
    )


def _orbit_file(path: Path, given: Mapping[str, Any]) -> "OrbitFile":
    from qdg.io.orbit.entry import Hints, frame_named
    from qdg.io.orbit.reader import OrbitFile, choose_satellite, parse_orbits

    scale, frame = given.get("time_scale", "").upper(), frame_named(given.get("orbit_frame", ""))
    hints, text = Hints(scale or None, frame, time_scale_option="time_scale"), read_text(path)
    # Read once here, so that a flaw costs no pass. For that, a log without dates may take any.
    with blame(path):
        entries = parse_orbits(text, replace(hints, near_s=time.time()))
        choose_satellite(entries, given.get("satellite"))
    return OrbitFile(path, given.get("satellite"), hints)


def build_next_pass(arguments: Mapping[str, object]) -> NextPass:
    given: Mapping[str, Any] = NEXT_PASS.complete(_read(NEXT_PASS, arguments))
    return NextPass(given["lat"], given["lon"], given["above"])


def build_for_each_pass(arguments: Mapping[str, object]) -> ForEachPass:
    given = _read(FOR_EACH_PASS, arguments)
    count = given.pop("count", None)
    within_s = given.pop("within", 86_400 * (PASS_SEARCH_DAYS if count else 1))
    if not {"lat", "lon"} <= given.keys():
        raise InputError("name the place, like: for each pass lat=69.3N lon=16E within=2d")
    wanted = PassFilter(given["lat"], given["lon"], given.get("above", 0.0))
    return ForEachPass(wanted, parse_span_us(within_s), count)


def build_repeat(count: str) -> Repeat:
    return Repeat(cast(int, field_value(_ROUNDS, count)))


def build_resend(arguments: Mapping[str, object]) -> ResendMissing:
    given: Mapping[str, Any] = RESEND_MISSING.complete(_read(RESEND_MISSING, arguments))
    return ResendMissing(given["tries"])


def build_wait_for(name: str, arguments: Mapping[str, Any]) -> WaitFor | WaitForContact:
    timeout_us = parse_span_us(arguments.get("timeout", DEFAULT_WAIT_S))
    wanted = {key: given for key, given in arguments.items() if key != "timeout"}
    if name.lower() == "contact":
        _read(_options("wait for contact"), wanted)
        return WaitForContact(timeout_us)
    if name.upper() not in TELEMETRY:
        raise InputError(f"cannot wait for {name!r}: {suggestion(name, ['contact', *TELEMETRY])}")
    layout = TELEMETRY[name.upper()]
    for key in wanted.keys() - layout.fields.keys():
        hint = suggestion(key, ["timeout", *layout.fields])
        raise InputError(f"{layout.name} has no value {key!r}: {hint}")
    return WaitFor(layout, _read(layout, wanted), timeout_us)
