"""Fixes, ellipses, mirrors, passes and tracks as GeoJSON, KML and CSV."""

import csv
import io
import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from qdg.arrays import Floats
from qdg.emitter import Emitter, Mirror
from qdg.io.text.decoding import printable
from qdg.utc import format_utc_s
from sepp_ground.geolocation import FIXES_VERSION
from sepp_ground.onboard import has_ellipse
from sepp_ground.report import rings
from sepp_ground.report.content import Content
from sepp_ground.summary import describe_unplaced
from sepp_ground.surface import surface_of
from sepp_ground.wording import ONBOARD_ASSUMPTIONS, SIMULATED, emitter_name

_DECIMALS = 7
_CSV_COLUMNS = (
    *("emitter", "role", "probability", "lat_deg", "lon_deg", "height_m", "semi_major_m"),
    *("semi_minor_m", "azimuth_deg", "carrier_hz", "snr_db", "waveform", "method", "simulated"),
    *("source", "steady_semi_major_m", "steady_semi_minor_m", "steady_azimuth_deg", "surface"),
    *("drift_hz_s", "first_heard", "last_heard", "passes_heard", "passes_silent", "assumptions"),
)
_PASS_COLUMNS = (
    *("emitter", "pass", "start", "end", "heard", "snr_db", "waveform", "carrier_hz", "simulated"),
)
_UNPLACED_COLUMNS = (
    *("source", "pass", "low_hz", "high_hz", "first_heard", "last_heard", "snr_db", "reason"),
    "simulated",
)
_KML_COLOURS = {
    "fix": "cc5f0b",
    "mirror": "bbaea3",
    "steady_ellipse": "5f8608",
    "ground_track": "2e2116",
    "truth": "5c25c2",
}
"""Blue, green, red."""


@dataclass(frozen=True, eq=False)
class _Feature:
    name: str
    shape: str
    """Point, LineString or Polygon, as both formats call them."""
    parts: Sequence[Floats]
    """Each holds rows of longitude and latitude."""
    properties: dict[str, Any]
    span: tuple[str, str] | None = None
    """In ISO 8601, for a viewer's time slider."""


def csv_text(rows: Iterable[Iterable[object]]) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe first."""

    def cell(value: object) -> object:
        if not isinstance(value, str):
            return value
        text = printable(value)
        return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text

    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(map(cell, row) for row in rows)
    return text.getvalue()


def simulated_cell(content: Content) -> str:
    return "yes" if content.simulated else ""


def fixes_csv(content: Content) -> str:
    return _csv(content, _CSV_COLUMNS, (facts for _, _, facts in _places(content)))


def passes_csv(content: Content) -> str:
    """One row for each emitter in each pass that had its site in sight."""
    rows = (
        asdict(record)
        | {"emitter": number, "pass": record.pass_index + 1}
        | {"heard": "yes" if record.heard else "no"}
        for number, emitter in enumerate(content.emitters, 1)
        for record in emitter.passes
    )
    return _csv(content, _PASS_COLUMNS, rows)


def unplaced_csv(content: Content) -> str:
    return _csv(content, _UNPLACED_COLUMNS, _unplaced(content))


def fixes_geojson(content: Content) -> str:
    features = []
    for feature in _features(content):
        parts = [np.round(part, _DECIMALS).tolist() for part in feature.parts]
        nested = {"Point": parts[0], "LineString": parts, "Polygon": [[part] for part in parts]}
        each = nested[feature.shape]
        geometry = {"type": feature.shape, "coordinates": each[0]}
        if len(each) > 1:
            geometry = {"type": f"Multi{feature.shape}", "coordinates": each}
        properties = {"name": feature.name, **feature.properties}
        features.append({"type": "Feature", "properties": properties, "geometry": geometry})
    document = {
        "type": "FeatureCollection",
        "version": FIXES_VERSION,
        "simulated": content.simulated,
        "assumptions": content.assumptions,
        "unplaced": _unplaced(content),
        "features": features,
    }
    return json.dumps(document) + "\n"


def fixes_kml(content: Content) -> str:
    root = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = SubElement(root, "Document")
    _leaf(document, "name", "Fixes from a simulation" if content.simulated else "Fixes")
    notes = [SIMULATED if content.simulated else None, content.assumptions]
    if unplaced := [*content.unplaced, *content.onboard_unplaced]:
        notes.append(describe_unplaced("Heard but not placed:", unplaced))
    _leaf(document, "description", _no_markup("\n".join(filter(None, notes))))
    for role, colour in _KML_COLOURS.items():
        style = SubElement(document, "Style", id=role)
        for part, opacity in (("IconStyle", "ff"), ("LineStyle", "ff"), ("PolyStyle", "40")):
            _leaf(SubElement(style, part), "color", opacity + colour)
    for feature in _features(content):
        mark = SubElement(document, "Placemark")
        _leaf(mark, "name", _no_markup(feature.name))
        if feature.span:
            span = SubElement(mark, "TimeSpan")
            _leaf(span, "begin", feature.span[0])
            _leaf(span, "end", feature.span[1])
        _leaf(mark, "styleUrl", f"#{feature.properties['role']}")
        data = SubElement(mark, "ExtendedData")
        for name, value in feature.properties.items():
            _leaf(SubElement(data, "Data", name=name), "value", str(value))
        holder = SubElement(mark, "MultiGeometry") if len(feature.parts) > 1 else mark
        for points in feature.parts:
            shape = SubElement(holder, feature.shape)
            if feature.shape != "Point":
                _leaf(shape, "tessellate", "1")
            if feature.shape == "Polygon":
                shape = SubElement(SubElement(shape, "outerBoundaryIs"), "LinearRing")
            pairs = (f"{lon:.{_DECIMALS}f},{lat:.{_DECIMALS}f}" for lon, lat in points)
            _leaf(shape, "coordinates", " ".join(pairs))
    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, "unicode")}\n'


def _leaf(parent: Element, name: str, text: str) -> None:
    SubElement(parent, name).text = text


def _no_markup(text: str) -> str:
    """Viewers put a name or a description into a balloon of HTML."""
    return text.replace("<", "‹").replace(">", "›")


def _csv(content: Content, columns: Sequence[str], rows: Iterable[dict[str, Any]]) -> str:
    marked = (row | {"simulated": simulated_cell(content)} for row in rows)
    return csv_text([columns, *([row.get(column) for column in columns] for row in marked)])


def _unplaced(content: Content) -> list[dict[str, Any]]:
    rows = [
        {"source": "ground", "pass": signal.pass_index + 1, **asdict(signal)}
        for signal in content.unplaced
    ]
    rows += [{"source": "onboard", **asdict(signal)} for signal in content.onboard_unplaced]
    return [{key: value for key, value in row.items() if key != "pass_index"} for row in rows]


def _places(content: Content) -> Iterator[tuple[str, Emitter | Mirror, dict[str, Any]]]:
    """Each fix and each mirror, with its name and what is known of its row in the CSV."""
    for source, emitters in (("ground", content.emitters), ("onboard", content.onboard)):
        for index, emitter in enumerate(emitters):
            name = emitter_name(index, emitter) + ", on board" * (source == "onboard")
            shared: dict[str, Any] = {"source": source, "emitter": index + 1}
            shared["assumptions"] = ONBOARD_ASSUMPTIONS
            if content.located and source == "ground":
                shared["assumptions"] = content.located.assumptions_of(index)
            yield name, emitter, _facts(emitter, emitter) | shared
            if emitter.mirror:
                yield f"{name}, mirror", emitter.mirror, _facts(emitter, emitter.mirror) | shared


def _facts(emitter: Emitter, place: Emitter | Mirror) -> dict[str, Any]:
    doubt, is_fix = emitter.mirror.probability if emitter.mirror else 0.0, place is emitter
    steady = asdict(place.ellipse95_steady) if place.ellipse95_steady else {}
    heard = emitter.heard_pass_count
    facts = {
        "role": "fix" if is_fix else "mirror",
        "probability": 1 - doubt if is_fix else doubt,
        "lat_deg": place.lat_deg,
        "lon_deg": place.lon_deg,
        "height_m": emitter.height_m if is_fix else None,
        **(asdict(place.ellipse95) if has_ellipse(place) else {}),
        **{f"steady_{name}": value for name, value in steady.items()},
        "surface": str(surface_of(emitter, place)),
        "carrier_hz": emitter.carrier_hz,
        "snr_db": emitter.snr_db,
        "waveform": str(emitter.waveform),
        "method": str(emitter.method),
        "drift_hz_s": emitter.drift_hz_s,
        "first_heard": emitter.first_heard,
        "last_heard": emitter.last_heard,
    }
    if emitter.passes:
        facts |= {"passes_heard": heard, "passes_silent": len(emitter.passes) - heard}
    return {name: value for name, value in facts.items() if value is not None}


def _features(content: Content) -> Iterator[_Feature]:
    """Each one carries the mark of a simulation, since a viewer may copy it out alone."""
    mark = {"simulated": "yes"} if content.simulated else {}
    for feature in (*_fix_features(content), *_track_features(content)):
        yield replace(feature, properties=feature.properties | mark)
    for truth in content.truth or ():
        name, point = printable(truth.name), np.array([[truth.lon_deg, truth.lat_deg]])
        yield _Feature(f"Simulated truth: {name}", "Point", [point], {"role": "truth"})


def _fix_features(content: Content) -> Iterator[_Feature]:
    for name, place, facts in _places(content):
        span = (facts["first_heard"], facts["last_heard"]) if "last_heard" in facts else None
        point = np.array([[place.lon_deg, place.lat_deg]])
        yield _Feature(name, "Point", [point], facts, span)
        if has_ellipse(place):
            parts = rings.polygons(*rings.outline_deg(place))
            yield _Feature(f"{name}, 95% ellipse", "Polygon", parts, facts, span)
        if place.ellipse95_steady:
            parts = rings.polygons(*rings.outline_deg(place, place.ellipse95_steady))
            steady = facts | {"role": "steady_ellipse", "side": facts["role"]}
            yield _Feature(f"{name}, 95% ellipse if steady", "Polygon", parts, steady, span)


def _track_features(content: Content) -> Iterator[_Feature]:
    for index, observation in enumerate(content.passes):
        if parts := rings.lines(*content.tracks_deg[index]):
            start, end = map(format_utc_s, observation.span_s)
            facts = {"role": "ground_track", "pass": index + 1, "start": start, "end": end}
            facts |= {"satellite": name} if (name := observation.receiver.name) else {}
            title = content.pass_title(index)
            yield _Feature(title, "LineString", parts, facts, (start, end))
