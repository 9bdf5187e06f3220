"""Draw docs/images/geometry.png from a simulated Bleik pass: `python -m tools.draw_geometry`."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from benchmarks.skies import BLEIK_HEIGHT, bleik, observe
from qdg.geodesy import east_north_m, to_ecef_m, to_geodetic
from qdg.search import locate

INK, FIX, MIRROR = "#30363d", "#c0392b", "#2471a3"
OUT = Path(__file__).parents[1] / "docs" / "images" / "geometry.png"


def main():
    scenario = bleik(2)
    observation = observe(scenario)
    (fix,) = locate([observation], BLEIK_HEIGHT).emitters
    (track,), mirror, truth = fix.tracks, fix.mirror, scenario.emitters[0]
    states = observation.receiver.at(track.times_s)

    def km(lat_deg, lon_deg):
        return east_north_m(fix.lat_deg, fix.lon_deg, lat_deg, lon_deg) / 1e3

    figure, (ground, doppler, close) = plt.subplots(1, 3, figsize=(12, 4.6), layout="constrained")
    path = np.array([km(*place[:2]) for place in np.transpose(to_geodetic(states.position_ecef_m))])
    ground.plot(*path.T, ".-", color=INK)
    ground.annotate("ground track,\na dot a look", path[-4], (12, -6), textcoords="offset points")
    elapsed_s = track.times_s - track.times_s[0]
    for place, name, colour, style in ((fix, "fix", FIX, "-"), (mirror, "mirror", MIRROR, "--")):
        spot = km(place.lat_deg, place.lon_deg)
        ground.plot(*spot, "o", color=colour)
        ground.annotate(name, spot, (0, 8), textcoords="offset points", color=colour, ha="center")
        ratio = states.doppler_ratio(to_ecef_m(place.lat_deg, place.lon_deg))
        doppler.plot(elapsed_s, fix.carrier_hz * ratio / 1e3, style, color=colour, label=name)
    heard_khz = (track.fitted_hz + track.residual_hz - fix.carrier_hz) / 1e3
    doppler.plot(elapsed_s, heard_khz, ".", color=INK, label="heard")
    doppler.set(title="Both draw nearly one Doppler curve", xlabel="s", ylabel="kHz")
    for name, style in (("ellipse95", "-"), ("ellipse95_steady", ":")):
        outline_km = getattr(fix, name).outline_east_north_m() / 1e3
        close.plot(*outline_km.T, style, color=FIX, label=name)
    close.plot(0, 0, "o", color=FIX, markersize=4, label="fix")
    close.plot(*km(truth.lat_deg, truth.lon_deg), "+", color=INK, markersize=9, label="emitter")
    for axes, title in (
        (ground, "A fix has a mirror across the track"),
        (close, "Its two ellipses"),
    ):
        axes.set(title=title, xlabel="km east", ylabel="km north")
        axes.set_aspect("equal", "datalim")
    for axes, columns in ((doppler, 3), (close, 2)):
        axes.legend(frameon=False, ncols=columns, loc="upper center", bbox_to_anchor=(0.5, -0.16))
    figure.suptitle("A simulated pass over Bleik", x=0.01, y=0.05, ha="left", size="medium")
    figure.savefig(OUT, dpi=90)


if __name__ == "__main__":
    main()
