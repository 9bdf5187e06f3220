"""Each rule of the estimator, on readings drawn from geometry."""

from dataclasses import replace

import numpy as np
import pytest

from qdg.ellipse import Ellipse
from qdg.estimation import fit as fitting
from qdg.estimation.diagnostics import doubts
from qdg.estimation.fit import fit_sides, fitted_drift_hz_s
from qdg.estimation.measurements import Frequency, MeasurementSet, PhaseDifference
from qdg.estimation.mirror import settle_sides
from qdg.geodesy import displaced, east_north_m, to_geodetic, unit
from qdg.receiver import OrbitSigma
from tests.qdg.search import drawn
from tests.qdg.search.drawn import BLEIK, SEA_LEVEL, START_S, Tone, by_doppler, hearing, miss_m


def sides_of(own, terrain=SEA_LEVEL):
    return fit_sides(by_doppler(own), terrain)


def ellipse(side):
    return Ellipse.from_covariance(side.covariance_m2)


def steady_ellipse(side):
    return Ellipse.from_covariance(side.steady_covariance_m2)


def holds(side, place=BLEIK):
    return ellipse(side).holds(east_north_m(*side.place.lat_lon_deg, *place))


def nearest(sides, place=BLEIK):
    return min(sides, key=lambda side: miss_m(side, place))


def beside_the_track(east_m):
    (middle_m,), _ = drawn.receiver().orbit.states(np.array([START_S + 117.0]))
    return tuple(map(float, displaced(*map(float, to_geodetic(middle_m)[:2]), east_m, 0)))


def wander_hz(seed):
    """Smooth, of 8 Hz rms."""
    random = np.random.default_rng(seed)
    rates, phases = random.normal(0, 0.4, (40, 1)), random.uniform(0, 2 * np.pi, (40, 1))
    return lambda t: 8 * np.cos(rates * t + phases).sum(axis=0) / 20**0.5


@pytest.mark.parametrize("drift_hz_s", [-0.67, 0.67])
@pytest.mark.parametrize("start", [BLEIK, (72.25, -3.6)], ids=["true side", "mirror"])
def test_a_drift_does_not_lose_the_true_side(drift_hz_s, start):
    tone = Tone(center_hz=146e6, unsteady_hz=lambda t: drift_hz_s * t)
    own = drawn.starting_at(hearing(tone, noise_hz=0.2), start)
    side = nearest(sides_of(own))
    assert side.possible and holds(side) and miss_m(side) < 5e3
    assert fitted_drift_hz_s(Frequency(own), side, 0) == pytest.approx(drift_hz_s, abs=0.05)


@pytest.mark.parametrize("east_m", [-200e3, 200e3])
@pytest.mark.parametrize("drift_hz_s", [-2, 2])
def test_a_drift_does_not_drag_both_descents_to_one_side(east_m, drift_hz_s):
    place = beside_the_track(east_m)
    tone = Tone(place, center_hz=146e6, unsteady_hz=lambda t: drift_hz_s * t)
    sides = sides_of(hearing(tone, looks=range(-20, 46, 2), noise_hz=0.2))
    assert len(sides) == 2 and miss_m(nearest(sides, place), place) < 3e3


def test_a_start_on_the_track_reaches_both_sides():
    place = beside_the_track(60e3)
    sides = sides_of(drawn.starting_at(hearing(Tone(place)), beside_the_track(0)))
    assert len(sides) == 2 and miss_m(nearest(sides, place), place) < 2e3


def test_under_the_track_the_sides_are_one_and_the_ellipse_ends_with_the_valley():
    place = beside_the_track(1e3)
    (side,) = sides_of(hearing(Tone(place, unsteady_hz=wander_hz(1))))
    assert holds(side, place) and ellipse(side).semi_major_m < 80e3
    assert steady_ellipse(side).semi_major_m < 40e3


def test_no_drift_is_reported_where_there_is_none():
    own = hearing(Tone(unsteady_hz=wander_hz(1)))
    assert fitted_drift_hz_s(Frequency(own), sides_of(own)[0], 0) is None


def test_the_ellipse_covers_slow_errors_that_the_residuals_cannot_see():
    """This emitter's oscillator draws exactly the Doppler of a place 1.5 km away."""
    side = nearest(sides_of(hearing(Tone(unsteady_hz=wander_hz(2)))))
    along_major = 1500 * np.array([np.sin(np.radians(122)), np.cos(np.radians(122))])
    assert ellipse(side).holds(along_major) and not steady_ellipse(side).holds(along_major)


def test_classes_narrow_the_ellipse_only_when_both_oscillators_are_good():
    tone = Tone(unsteady_hz=wander_hz(2))

    def major_m(emitter, receiver):
        own = hearing(tone, emitter_oscillator=emitter, receiver_oscillator=receiver)
        return ellipse(sides_of(own)[0]).semi_major_m

    steady_m = steady_ellipse(sides_of(hearing(tone))[0]).semi_major_m
    assert major_m("tcxo", "tcxo") == pytest.approx(steady_m, rel=0.05)
    assert 2 * steady_m < major_m("crystal", "ocxo") < major_m("unknown", "ocxo")


def test_a_stated_class_gives_way_to_the_residuals_with_a_warning():
    tone = Tone(unsteady_hz=lambda t: 3 * t)
    own = hearing(tone, emitter_oscillator="ocxo", receiver_oscillator="ocxo")
    side = nearest(sides_of(own))
    assert holds(side) and miss_m(side) < 1000
    assert "drifts more than" in next(doubts(Frequency(own), side, 0))
    assert not list(doubts(Frequency(hearing(tone)), nearest(sides_of(hearing(tone))), 0))


def test_an_oscillator_seen_to_be_unsteady_gets_a_margin_and_no_steady_ellipse(monkeypatch):
    unsteady, steady = hearing(Tone(unsteady_hz=lambda t: 3 * t)), hearing()
    with_margin = [nearest(sides_of(each)) for each in (unsteady, steady)]
    monkeypatch.setattr(fitting, "UNSTEADY_MARGIN", 1.0)
    bare = [nearest(sides_of(each)) for each in (unsteady, steady)]
    ratios = [
        ellipse(a).semi_major_m / ellipse(b).semi_major_m
        for a, b in zip(with_margin, bare, strict=True)
    ]
    assert ratios == pytest.approx([1.9, 1])
    assert 1 - with_margin[0].probability > 2 * (1 - bare[0].probability)
    assert steady_ellipse(bare[0]) == ellipse(bare[0])


@pytest.mark.parametrize("speed_m_s", [30, 250])
def test_a_mover_is_held_only_if_its_speed_is_allowed(speed_m_s):
    tone = Tone(east_m_s=speed_m_s)
    good = {"emitter_oscillator": "tcxo", "receiver_oscillator": "tcxo"}
    assert holds(nearest(sides_of(hearing(tone, emitter_speed_m_s=speed_m_s, **good))))
    assert not holds(nearest(sides_of(hearing(tone, **good))))


def test_an_old_orbit_widens_the_ellipse_and_noise_does_not_slide_the_fix():
    old = replace(drawn.receiver(), orbit_sigma=OrbitSigma(100e3, 200, 100, 0.2))
    for seed in (1, 2):
        own = replace(hearing(Tone(unsteady_hz=wander_hz(seed))), receiver=old)
        side = nearest(sides_of(own))
        assert miss_m(side) < 600 and ellipse(side).semi_major_m > 150e3


def test_a_side_below_the_horizon_loses(monkeypatch):
    """From the mirror of this far place, the satellite is below the horizon in some looks."""
    own = hearing(Tone(beside_the_track(2500e3)), noise_hz=10)
    odds = []
    for chance in (fitting.HIDDEN_LOOK_CHANCE, 1.0):
        monkeypatch.setattr(fitting, "HIDDEN_LOOK_CHANCE", chance)
        sides = sorted(sides_of(own), key=lambda side: own.hidden_looks(side.place.ecef_m))
        odds.append(sides[0].probability / sides[1].probability)
    assert odds[0] > 50 * odds[1]


class Yawed:
    def __init__(self, yaw_deg):
        self._yaw_deg = yaw_deg

    def baseline_ecef(self, times_s):
        position_m, velocity_m_s = drawn.receiver().orbit.states(times_s)
        yaw_rad = np.radians(self._yaw_deg(times_s - START_S))[:, None]
        left = unit(np.cross(position_m, velocity_m_s))
        return np.cos(yaw_rad) * unit(velocity_m_s) + np.sin(yaw_rad) * left


def by_phase(logged_deg, is_real, **settings):
    logged = replace(drawn.receiver(), attitude=Yawed(logged_deg))
    own = hearing(**settings)
    phase_rad = Tone().at(START_S, 9.0 * own.readings.look, logged if is_real else None)[1]
    own = replace(own, receiver=logged, readings=replace(own.readings, phase_rad=phase_rad))
    return fit_sides(MeasurementSet(own, [PhaseDifference(own)]), SEA_LEVEL)


def test_only_a_real_yaw_lets_the_phases_choose_a_side():
    def swing_deg(size):
        return lambda t: size * np.sin(t / 12)

    for is_real in (False, True):
        assert by_phase(swing_deg(2.5), is_real)[0].probability < 0.85
    for sides in (
        by_phase(swing_deg(8), True),
        by_phase(swing_deg(2.5), True, attitude_sigma_deg=0.1),
    ):
        assert sides[0].probability > 0.99 and miss_m(sides[0]) < 5e3


def test_a_better_attitude_narrows_a_fix_by_phase():
    usual, better = (by_phase(np.zeros_like, True, attitude_sigma_deg=s)[0] for s in (None, 0.05))
    assert ellipse(better).semi_major_m < ellipse(usual).semi_major_m / 2


class Hills:
    """Ridges of 300 m, a kilometre apart, and known exactly."""

    def height_m(self, lat_deg, lon_deg):
        return 300 * np.sin((np.asarray(lon_deg) - BLEIK[1]) * 240)

    def sigma_m(self, lat_deg, lon_deg):
        return 1.0


def test_the_ground_under_the_whole_ellipse_counts():
    side = nearest(sides_of(hearing(Tone(unsteady_hz=wander_hz(1))), Hills()))
    assert side.height_sigma_m > 50


def settled(own_wander_hz):
    """The odds of a far emitter's side, alone and beside a sure one."""
    shared_hz, far = wander_hz(3), (77.0, 32.0)
    tones = Tone(unsteady_hz=shared_hz), Tone(far, 20e3, unsteady_hz=own_wander_hz or shared_hz)
    sets = [by_doppler(hearing(tone, noise_hz=0.3, seed=n)) for n, tone in enumerate(tones)]
    fits = [(each, fit_sides(each, SEA_LEVEL)) for each in sets]
    together = settle_sides(fits, SEA_LEVEL)[1]
    return nearest(fits[1][1], far).probability, nearest(together, far).probability


def test_shared_wander_settles_a_side_and_an_emitters_own_does_not():
    alone, together = settled(None)
    assert alone < 0.9 and together > 0.95
    alone, together = settled(wander_hz(4))
    assert together == alone
