"""Each rule of the line detector, on kept bins drawn from geometry."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.skies import L5_HZ, NARROW_HZ
from qdg.bins import Kind
from qdg.detection.doppler.hough import Candidate
from qdg.detection.doppler.significance import _look_log_odds as look_log_odds
from qdg.detection.doppler.significance import is_significant
from qdg.detection.doppler.tracking import first_members, track
from qdg.detection.pass_data import PassData
from qdg.emitter import Waveform
from qdg.errors import SeppWarning
from qdg.estimation.measurements import MeasurementSet, PhaseDifference
from qdg.geodesy import to_ecef_m, to_geodetic
from qdg.problem import SearchSettings
from qdg.rounds import Findings, find_signals
from qdg.search import _is_scant, locate
from tests.qdg.search.drawn import (
    SEA_LEVEL,
    START_S,
    Mix,
    Tone,
    detection,
    heard,
    miss_m,
    near_bleik,
    receiver,
    starting_at,
)

pytestmark = pytest.mark.filterwarnings("error")

STRONG, WEST = Tone(power=1e6), Tone((71.6, -5.2), offset_hz=-18e3, power=3e5)


def found(observation, **settings):
    return find_signals(PassData(observation), SearchSettings(**settings))


def looks_of(findings):
    return [len(each.readings.look) for each in findings.detections]


def now_and_then(frames_a_look):
    return lambda t: (t % 9 / 0.0524).round() <= frames_a_look


def test_the_false_alarm_rate_sets_the_threshold():
    faint = heard(Tone(power=11, is_on=now_and_then(1)), noise_count=10)
    assert len(found(faint, false_alarm_rate=1e-3).detections) == 1
    assert not found(faint, false_alarm_rate=1e-30).detections


def tracked(observation, tone):
    """The pass, and the line that tracking gives from the tone's own place."""
    data = PassData(observation)
    candidate = Candidate(to_ecef_m(*tone.place), L5_HZ + tone.offset_hz, 0.0, 0)
    return data, track(data, candidate, first_members(data, candidate), SearchSettings())


def is_an_emitter(observation, tone):
    return is_significant(*tracked(observation, tone), 2e13, NARROW_HZ, 1e-3)


def test_a_line_of_lone_peaks_counts_for_little_in_a_crowd_of_such_peaks():
    lone = Tone(power=60, is_on=lambda t: (t % 9 / 0.0524).round() == 9)

    def stray(seed):
        offsets_hz = np.random.default_rng(seed).uniform(60, 300, 27 * 18) * (-1) ** seed
        return Tone(power=60, unsteady_hz=lambda t: offsets_hz[(t / 0.0524).astype(int) % 486])

    assert is_an_emitter(heard(lone), lone)
    crowded = heard(lone, *map(stray, range(4)))
    assert not is_an_emitter(crowded, lone)
    quiet_odds, crowded_odds = (look_log_odds(*tracked(e, lone)) for e in (heard(lone), crowded))
    assert np.median(crowded_odds) < 2 < 30 < np.median(quiet_odds)


def test_a_few_looks_count_for_little_among_many_other_tracklets():
    few, random = Tone(is_on=lambda t: np.isin(t // 9, (4, 10, 16, 22))), np.random.default_rng(2)
    others = [
        Tone(offset_hz=random.uniform(3e3, 25e3), is_on=lambda t, look=look: t // 9 == look)
        for look in range(27)
        for _ in range(4)
    ]
    assert is_an_emitter(heard(few), few) and not is_an_emitter(heard(few, *others), few)


def test_three_strong_looks_in_an_empty_sky_are_an_emitter():
    assert looks_of(found(heard(Tone(is_on=lambda t: np.isin(t // 9, (4, 13, 22)))))) == [3]


def test_a_line_that_barely_moves_is_taken_for_a_spur():
    (ahead_m,), _ = receiver().orbit.states(np.array([START_S + 340.0]))
    ahead = Tone(tuple(map(float, to_geodetic(ahead_m)[:2])), is_on=lambda t: t < 40)
    assert not is_an_emitter(heard(ahead), ahead)
    later = replace(ahead, is_on=lambda t: t > 190)
    assert is_an_emitter(heard(later), later)


def test_strays_in_the_first_gate_do_not_bend_the_fit(monkeypatch):
    monkeypatch.setattr("qdg.detection.doppler.tracking._ROUNDS", 0)
    silent = Tone(is_on=lambda t: t // 9 != 7)
    stray = Tone(offset_hz=250, power=60, is_on=lambda t: t // 9 == 7)
    _, line = tracked(heard(silent, stray), silent)
    assert 7 not in line.readings.look and np.abs(line.miss_hz).max() < 3


def test_a_curving_track_stays_one_emitter():
    curving = Tone(unsteady_hz=lambda t: 0.5 * np.maximum(t - 170, 0) ** 2)
    assert looks_of(found(heard(curving))) == [27]


@pytest.mark.parametrize(
    "neighbour",
    [{"power": 100}, {"place": (60.0, 5.0)}],
    ids=["much weaker", "from another direction"],
)
def test_a_track_does_not_go_on_along_another_signal(neighbour):
    own = Tone(is_on=lambda t: t < 200)

    class Beside:
        def at(self, start_s, elapsed_s):
            _, phase_rad, power = Tone(**neighbour).at(start_s, elapsed_s)
            return own.at(start_s, elapsed_s)[0] + 150, phase_rad, power * (elapsed_s // 9 == 24)

    assert looks_of(found(heard(own, Beside()))) == [23]


@pytest.mark.parametrize(
    "product",
    [
        Mix(((3, STRONG),)),
        Mix(((2, STRONG), (-1, WEST))),
    ],
    ids=["a harmonic", "intermodulation"],
)
def test_the_receivers_products_are_no_emitters_and_draw_no_warning(product):
    findings = found(heard(STRONG, WEST, product, kind=Kind.SINGLE))
    assert len(findings.detections) == 2 and not findings.unplaced


def test_a_mix_with_a_spur_that_draws_a_places_curve_is_set_aside_with_its_reason():
    near = Tone(near_bleik(0, 40e3), offset_hz=-18e3, power=3e5)
    far = Tone((66.0, 38.0), offset_hz=9e3, power=2e5)
    product = Mix(
        ((1, STRONG), (-1, near), (1, far), (1, replace(STRONG, offset_hz=0))), spur_hz=7e3
    )
    findings = found(heard(STRONG, near, far, product, kind=Kind.SINGLE))
    assert len(findings.detections) == 3
    assert "a mix of stronger lines" in " ".join(findings.decisions)


@pytest.mark.parametrize("apart_m", [3e3, 8e3])
def test_three_emitters_in_a_line_are_three(apart_m):
    """The third draws the Doppler of twice the second less the first, but not its carrier."""
    levels = zip((0, 11e3, -25e3), (1e6, 1e5, 1e4), strict=True)
    tones = [Tone(near_bleik(0, n * apart_m), *each) for n, each in enumerate(levels)]
    emitters = locate([heard(*tones)], SEA_LEVEL).emitters
    assert len(emitters) == 3
    assert all(miss_m(each, tone.place) < 200 for each, tone in zip(emitters, tones, strict=True))


class Turned:
    """A tone whose phase difference runs backward."""

    def __init__(self, tone):
        self._tone = tone

    def at(self, start_s, elapsed_s):
        hz, phase_rad, power = self._tone.at(start_s, elapsed_s)
        return hz, -phase_rad, power


def test_once_the_array_is_proved_a_faint_line_must_bear_out_its_place():
    faint = found(heard(STRONG, Turned(replace(WEST, power=300))))
    assert len(faint.detections) == 1 and "does not bear out" in faint.decisions[0]
    # One about as strong cannot be a product, whatever its phase.
    assert len(found(heard(STRONG, Turned(WEST))).detections) == 2


def test_an_unsteady_line_with_gaps_beneath_a_strong_one_is_its_scraps():
    jumps_hz = np.random.default_rng(1).normal(0, 60, 27)
    scraps = replace(WEST, power=300, unsteady_hz=lambda t: jumps_hz[(t // 9).astype(int)])
    patchy = replace(scraps, is_on=lambda t: t // 9 % 3 != 1)
    assert len(found(heard(STRONG, scraps, kind=Kind.SINGLE)).detections) == 2
    findings = found(heard(STRONG, patchy, kind=Kind.SINGLE))
    assert len(findings.detections) == 1 and "scraps" in findings.decisions[0]


@pytest.mark.parametrize(
    ("offsets_hz", "kinds"),
    [((0, 9e3, 18e3, 36e3), ["chirp"]), ((0, 9e3, 23e3), ["cw"] * 3)],
    ids=["a comb with a tooth missing", "three carriers"],
)
def test_steady_lines_from_one_place(offsets_hz, kinds):
    findings = found(heard(*(Tone(offset_hz=each) for each in offsets_hz)))
    assert [each.waveform for each in findings.detections] == kinds
    assert len(findings.rounds) == len(kinds)


def test_a_brief_signal_is_heard_and_not_placed_but_a_lines_skirt_is_not_news():
    def twice(t):
        return t < 15

    skirt, other = Tone(offset_hz=300, power=80, is_on=twice), replace(WEST, is_on=twice)
    assert not locate([heard(STRONG, skirt)], SEA_LEVEL).unplaced
    with pytest.warns(SeppWarning, match="heard and not placed"):
        (signal,) = locate([heard(STRONG, other)], SEA_LEVEL).unplaced
    assert (signal.first_heard[11:], signal.last_heard[11:]) == ("11:36:36Z", "11:36:45Z")
    assert signal.snr_db == pytest.approx(54.5, abs=1)


def test_a_short_far_arc_of_a_bad_oscillator_is_not_placed():
    far = Tone((58.0, 45.0), unsteady_hz=lambda t: 40 * np.sin(t / 8), is_on=lambda t: t < 50)
    with pytest.warns(SeppWarning, match="too little of its Doppler curve"):
        assert not locate([heard(far, kind=Kind.SINGLE)], SEA_LEVEL).emitters


def test_a_phase_that_stands_still_is_no_emitter_beyond_the_horizon(monkeypatch):
    """Clipping makes such a signal of the Earth's noise, and the detector puts it on the limb."""
    noise = detection(waveform=Waveform.NOISE, width_hz=1e5, doppler=False)
    own = starting_at(noise.measured.hearing, (50.7, -7.7))
    own = replace(own, readings=replace(own.readings, phase_rad=0 * own.readings.phase_rad))
    still = replace(noise, measured=MeasurementSet(own, [PhaseDifference(own)]))
    monkeypatch.setattr("qdg.search.find_signals", lambda *_: Findings(0, [still]))
    with pytest.warns(SeppWarning, match="not placed.*below the satellite's horizon"):
        solution = locate([heard()], SEA_LEVEL)
    assert not solution.emitters and len(solution.unplaced) == 1


def test_a_few_looks_far_apart_are_too_little_for_a_wide_fix():
    """They may be the brief ends of two signals, though they span the whole Doppler curve."""
    assert _is_scant(detection(looks=[0, 1, 2, 25]))
    assert not _is_scant(detection(looks=[0, 1, 2, 23, 24, 25]))


def test_a_doubtful_clock_widens_the_ellipse_along_the_track_in_the_search_itself():
    sure = heard(Tone())
    doubtful = [replace(bins, timing_sigma_s=9.0) for bins in sure.acquisitions]
    with pytest.warns(SeppWarning, match="in doubt by 9 s"):
        (emitter,) = locate([replace(sure, acquisitions=doubtful)], SEA_LEVEL).emitters
    assert miss_m(emitter) < 200
    assert emitter.ellipse95.semi_major_m > 100e3 > 20 * emitter.ellipse95.semi_minor_m
