"""Fixes, ellipses, mirrors and tracks as GeoJSON, KML and CSV."""

import csv
import io
import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from qdg.arrays import Floats
from qdg.emitter import Emitter, Mirror
from qdg.io.text.decoding import printable
from sepp_ground.geolocation import FIXES_VERSION
from sepp_ground.onboard import has_ellipse
from sepp_ground.report import rings
from sepp_ground.report.content import Content, ground_track_deg

_DECIMALS = 7
_CSV_COLUMNS = (
    *("emitter", "role", "probability", "lat_deg", "lon_deg", "height_m", "semi_major_m"),
    *("semi_minor_m", "azimuth_deg", "carrier_hz", "snr_db", "waveform", "method", "simulated"),
    "source",
)
_KML_COLOURS = {"fix": "cc5f0b", "mirror": "bbaea3", "ground_track": "2e2116", "truth": "5c25c2"}
"""Blue, green, red."""


@dataclass(frozen=True, eq=False)
class _Feature:
    name: str
    shape: str
    """Point, LineString or Polygon, as both formats call them."""
    parts: Sequence[Floats]
    """Each holds rows of longitude and latitude."""
    properties: dict[str, Any]


def csv_text(rows: Iterable[Iterable[object]]) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe first."""

    def cell(value: object) -> object:
        if not isinstance(value, str):
            return value
        text = printable(value)
        return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text

    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(map(cell, row) for row in rows)
    return text.getvalue()


def fixes_csv(content: Content) -> str:
    rows = ([facts.get(column, "") for column in _CSV_COLUMNS] for _, facts in _places(content))
    return csv_text([_CSV_COLUMNS, *rows])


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
    document = {"type": "FeatureCollection", "version": FIXES_VERSION, "features": features}
    return json.dumps(document) + "\n"


def fixes_kml(content: Content) -> str:
    root = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = SubElement(root, "Document")
    _leaf(document, "name", "Fixes" if content.truth is None else "Fixes from a simulation")
    for role, colour in _KML_COLOURS.items():
        style = SubElement(document, "Style", id=role)
        for part, opacity in (("IconStyle", "ff"), ("LineStyle", "ff"), ("PolyStyle", "40")):
            _leaf(SubElement(style, part), "color", opacity + colour)
    for feature in _features(content):
        mark = SubElement(document, "Placemark")
        # Viewers put a name into a balloon of HTML.
        _leaf(mark, "name", feature.name.replace("<", "‹").replace(">", "›"))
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


def _places(content: Content) -> Iterator[tuple[Emitter | Mirror, dict[str, Any]]]:
    """Each fix and each mirror, with what is known of its row in the CSV."""
    origin = {} if content.truth is None else {"simulated": "yes"}
    for source, emitters in (("ground", content.emitters), ("onboard", content.onboard)):
        for number, emitter in enumerate(emitters, 1):
            names = {"source": source, "emitter": number}
            yield emitter, names | _facts(emitter, emitter) | origin
            if emitter.mirror:
                yield emitter.mirror, names | _facts(emitter, emitter.mirror) | origin


def _facts(emitter: Emitter, place: Emitter | Mirror) -> dict[str, Any]:
    doubt, is_fix = emitter.mirror.probability if emitter.mirror else 0.0, place is emitter
    return {
        "role": "fix" if is_fix else "mirror",
        "probability": 1 - doubt if is_fix else doubt,
        "lat_deg": place.lat_deg,
        "lon_deg": place.lon_deg,
        **({"height_m": emitter.height_m} if is_fix else {}),
        **(asdict(place.ellipse95) if has_ellipse(place) else {}),
        "carrier_hz": emitter.carrier_hz,
        "snr_db": emitter.snr_db,
        "waveform": str(emitter.waveform),
        "method": str(emitter.method),
    }


def _features(content: Content) -> Iterator[_Feature]:
    for place, facts in _places(content):
        name = f"Emitter {facts['emitter']}" + ", on board" * (facts["source"] == "onboard")
        name += ", mirror" * isinstance(place, Mirror)
        yield _Feature(name, "Point", [np.array([[place.lon_deg, place.lat_deg]])], facts)
        if has_ellipse(place):
            parts = rings.polygons(*rings.outline_deg(place))
            yield _Feature(f"{name}, 95% ellipse", "Polygon", parts, facts)
    for number, observation in enumerate(content.passes, 1):
        if parts := rings.lines(*ground_track_deg(observation)):
            yield _Feature(f"Pass {number}", "LineString", parts, {"role": "ground_track"})
    for truth in content.truth or ():
        name, point = printable(truth.name), np.array([[truth.lon_deg, truth.lat_deg]])
        yield _Feature(f"Simulated truth: {name}", "Point", [point], {"role": "truth"})
