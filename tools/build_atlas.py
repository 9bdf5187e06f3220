"""Build the maps' coasts, borders and names from Natural Earth, as an npm package ships it.

    npm pack world-atlas@2.0.2
    python tools/build_atlas.py world-atlas-2.0.2.tgz

The source and its terms are in ground/sepp_ground/report/data/atlas-credits.txt.
"""

import argparse
import json
import tarfile
from collections import Counter
from pathlib import Path

import numpy as np
from matplotlib.path import Path as Outline
from scipy.spatial import KDTree

from qdg.arrays import Floats
from qdg.geodesy import displaced, to_ecef_m, to_geodetic
from sepp_ground.report.atlas import ATLAS_PATH, STEPS_PER_DEG, Edge
from sepp_ground.report.projection import project_km

LEAST_ROOM_KM = 25


def label_place(lon_lat_deg: Floats) -> tuple[float, float, float]:
    """The latitude and longitude furthest inside a ring, and its distance from the edge in km."""
    ring_m = to_ecef_m(lon_lat_deg[:, 1], lon_lat_deg[:, 0])
    lat_deg, lon_deg, _ = map(float, to_geodetic(ring_m.mean(axis=0)))
    ring_km = project_km(lat_deg, lon_deg, ring_m)
    trials_km = np.stack(np.meshgrid(*np.linspace(ring_km.min(0), ring_km.max(0), 50).T), -1)
    trials_km = trials_km.reshape(-1, 2)
    edge_km = np.linspace(ring_km[:-1], ring_km[1:], 8).reshape(-1, 2)
    room_km = KDTree(edge_km).query(trials_km)[0] * Outline(ring_km).contains_points(trials_km)
    lat, lon = displaced(lat_deg, lon_deg, *1e3 * trials_km[room_km.argmax()])
    return float(lat), float(lon), float(room_km.max())


def main() -> None:
    parser = argparse.ArgumentParser(description="Build the maps' coasts, borders and names.")
    parser.add_argument("package", type=Path)
    with tarfile.open(parser.parse_args().package) as package:
        source = package.extractfile("package/countries-50m.json")
        assert source is not None
        topology = json.load(source)
    scale, shift = topology["transform"]["scale"], topology["transform"]["translate"]
    arcs_deg = [np.cumsum(arc, axis=0) * scale + shift for arc in topology["arcs"]]
    # A hole is another country, which fills it. A negative arc is the complement's, reversed.
    rings = [
        (country["properties"]["name"], ring)
        for country in topology["objects"]["countries"]["geometries"]
        for polygon in ([country["arcs"]] if country["type"] == "Polygon" else country["arcs"])
        for ring in polygon
    ]
    uses = Counter(max(arc, ~arc) for _, ring in rings for arc in ring)
    points, edges, labels = [], [], {}
    for name, ring in rings:
        parts = [arcs_deg[arc] if arc >= 0 else arcs_deg[~arc][::-1] for arc in ring]
        kinds = [
            Edge.COAST if uses[max(arc, ~arc)] == 1 else Edge.BORDER if arc >= 0 else Edge.HIDDEN
            for arc in ring
        ]
        ring_deg = np.concatenate(parts)
        steps = np.rint(ring_deg * STEPS_PER_DEG).astype(np.int16)
        moved = np.append(True, np.diff(steps, axis=0).any(axis=1))
        if moved.sum() < 4 or ring_deg[:, 1].max() < -89:
            continue
        points.append(steps[moved])
        edges.append(np.repeat(kinds, list(map(len, parts)))[moved].astype(np.uint8))
        edges[-1][0] = Edge.START
        place = label_place(ring_deg)
        if place[2] > labels.get(name, (0, 0, LEAST_ROOM_KM))[2]:
            labels[name] = place
    np.savez_compressed(
        ATLAS_PATH,
        lon_lat_steps=np.diff(np.concatenate(points).T, prepend=np.int16(0)),
        edges=np.concatenate(edges),
        names=np.array(list(labels)),
        name_places=np.array(list(labels.values()), np.float32),
    )
    print(f"{ATLAS_PATH}: {ATLAS_PATH.stat().st_size:,} bytes")


if __name__ == "__main__":
    main()
