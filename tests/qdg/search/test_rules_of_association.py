"""Which detections are one emitter: within a pass, and across passes."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.skies import L5_HZ, bleik, fly
from qdg.association.across_passes import Fix, associate
from qdg.association.within_pass import Signals
from qdg.emitter import Waveform
from qdg.estimation.fit import fit_sides
from qdg.estimation.measurements import Frequency, MeasurementSet, PhaseDifference
from qdg.search import locate
from tests.qdg.search.drawn import (
    AT_BLEIK,
    BLEIK,
    EARLIER_S,
    SEA_LEVEL,
    START_S,
    Tone,
    detection,
    heard,
    hearing,
    miss_m,
    near_bleik,
)

pytestmark = pytest.mark.filterwarnings("error")

STRONG = Tone(power=1e6)


def signals(*detections):
    found = Signals(bin_hz=10.0)
    reasons = [reason for each in detections for reason in found.add(each)]
    return list(found.by_number.values()), reasons


@pytest.mark.parametrize(
    ("other", "reason"),
    [
        (Tone(offset_hz=300, power=1e5), "sideband"),
        (Tone(offset_hz=20e3, power=100), "spurious"),
        (Tone(offset_hz=20e3, power=1e5), None),
        (Tone(near_bleik(3000), offset_hz=300, power=1e5), None),
    ],
    ids=["a sideband", "a faint spur", "a second carrier", "a neighbour"],
)
def test_a_line_beside_a_strong_one(other, reason):
    found, reasons = signals(detection(STRONG), detection(other))
    assert [each.waveform for each in found] == ["cw"] * (1 if reason else 2)
    assert [reason in each for each in reasons] == [True] * bool(reason)


@pytest.mark.parametrize(("power", "count"), [(2, 1), (1e3, 2)])
def test_noise_around_a_carrier_is_its_phase_noise_only_if_it_is_faint(power, count):
    noise = detection(Tone(power=power), Waveform.NOISE, 20e3, doppler=False)
    assert len(signals(detection(STRONG), noise)[0]) == count


@pytest.mark.parametrize(("turn_rad", "count"), [(0, 2), (1, 1)])
def test_a_faint_line_with_a_strong_ones_doppler_is_a_product_unless_it_has_its_direction(
    turn_rad, count
):
    def with_phases(tone, turn_rad):
        own = hearing(tone)
        own = replace(
            own, readings=replace(own.readings, phase_rad=own.readings.phase_rad + turn_rad)
        )
        measured = MeasurementSet(own, [Frequency(own), PhaseDifference(own)])
        return replace(detection(tone), measured=measured)

    faint = with_phases(Tone(offset_hz=20e3, power=1e4), turn_rad)
    assert len(signals(with_phases(STRONG, 0), faint)[0]) == count


@pytest.mark.parametrize(
    ("offsets_hz", "kinds"),
    [((0, 7e3, 21e3), ["chirp"]), ((0, 7e3, 19.3e3), ["cw"] * 3)],
    ids=["evenly spaced", "uneven"],
)
def test_lines_that_are_found_one_by_one_are_a_comb_only_if_evenly_spaced(offsets_hz, kinds):
    found, _ = signals(*(detection(Tone(offset_hz=each)) for each in offsets_hz))
    assert [each.waveform for each in found] == kinds


@pytest.mark.parametrize(("offset_hz", "count"), [(25e3, 1), (70e3, 2)])
def test_a_line_is_part_of_a_chirp_only_near_its_band(offset_hz, count):
    chirp = detection(Tone(), Waveform.CHIRP, 40e3)
    assert len(signals(chirp, detection(Tone(offset_hz=offset_hz)))[0]) == count


def test_two_carriers_on_one_mast_are_two_cws():
    emitters = locate([heard(Tone(), Tone(offset_hz=17e3, power=2000))], SEA_LEVEL).emitters
    assert [each.waveform for each in emitters] == ["cw", "cw"]
    assert emitters[1].carrier_hz - emitters[0].carrier_hz == pytest.approx(17e3, abs=5)


def test_noise_near_a_cw_in_another_band_is_a_second_emitter():
    lat_deg, lon_deg = near_bleik(70e3, 70e3)
    noise = {"lat_deg": lat_deg, "lon_deg": lon_deg, "height_m": 40, "cn0_dbhz": 58}
    noise |= {"waveform": "noise", "bandwidth_hz": 30e3, "carrier_hz": L5_HZ + 22e3}
    cw = {"lat_deg": BLEIK[0], "lon_deg": BLEIK[1], "height_m": 40, "cn0_dbhz": 50}
    outcomes, extra = fly(
        bleik(1).changed({"emitters": [cw | {"carrier_hz": L5_HZ - 40e3}, noise]})
    )
    assert not extra and all(each.held for each in outcomes)
    assert [each.fix.waveform for each in outcomes] == ["cw", "noise"]


def fix(pass_index, tone=AT_BLEIK, **options):
    """Passes take turns on the two sides of Bleik."""
    start_s = (EARLIER_S, START_S)[pass_index % 2]
    found = detection(tone, **{"start_s": start_s, "seed": pass_index} | options)
    return Fix(pass_index, found, found.measured, fit_sides(found.measured, SEA_LEVEL))


@pytest.fixture(scope="module")
def first():
    return fix(0)


def sizes(*passes):
    return [len(group.fixes) for group in associate(passes)[0]]


@pytest.mark.parametrize(
    ("tone", "wanted"),
    [
        (Tone(offset_hz=2e3), [2]),
        (Tone(unsteady_hz=lambda t: 4 * t + 60 * np.sin(t / 40)), [2]),
        (Tone(offset_hz=200e3), [1, 1]),
        (Tone(near_bleik(30e3)), [1, 1]),
    ],
    ids=["the same", "a bad oscillator", "another band", "another place"],
)
def test_a_second_pass_joins_by_band_and_place(first, tone, wanted):
    assert sizes([first], [fix(1, tone)]) == wanted


def test_a_side_that_one_pass_rules_out_can_still_join(first):
    second = fix(1)
    true, mirror = sorted(second.sides, key=miss_m)
    misled = replace(
        second, sides=[replace(mirror, probability=1.0), replace(true, probability=0.0)]
    )
    (group,), _ = associate([[first], [misled]])
    assert len(group.starts_m) == 1 and len(group.fixes) == 2


def test_emitters_on_one_mast_each_keep_their_carrier(first):
    low, high = Tone(), Tone(offset_hz=17e3)
    groups, _ = associate([[first, fix(0, high)], [fix(1, high), fix(1, low)]])
    spreads_hz = [np.ptp([each.detection.carrier_hz for each in g.fixes]) for g in groups]
    assert spreads_hz == [0, 0]


def test_the_two_ends_of_a_broken_track_are_one_emitter():
    early, late = fix(1, looks=range(13)), fix(1, looks=range(14, 27))
    assert sizes([early, late]) == [2]
    assert sizes([early, fix(1, Tone(offset_hz=17e3), looks=range(14, 27))]) == [1, 1]


def test_an_emitter_that_may_move_is_not_joined_across_passes():
    assert sizes(*([fix(n, emitter_speed_m_s=7)] for n in range(2))) == [1, 1]


def test_a_short_move_shows_between_two_runs_of_passes(first):
    here, there = [first, fix(1)], [fix(n, Tone(near_bleik(0, 1200))) for n in range(2)]
    assert sizes([here[0]], [there[1]]) == [2]
    passes = [[replace(each, pass_index=n)] for n, each in enumerate(here * 6 + there * 6)]
    groups, decisions = associate(passes)
    assert [len(group.fixes) for group in groups] == [12, 12] and "has moved" in decisions[-1]


def test_each_pass_is_listed_as_heard_briefly_heard_or_silent():
    brief = Tone(is_on=lambda t: t < 15)
    for tone, last_heard in ((brief, "11:36:45Z"), (replace(brief, power=0), "10:06:20Z")):
        solution = locate([heard(Tone(), start_s=EARLIER_S), heard(tone)], SEA_LEVEL)
        (emitter,) = solution.emitters
        assert [each.heard for each in emitter.passes] == [True, tone is brief]
        assert emitter.last_heard.endswith(last_heard) and not solution.unplaced
