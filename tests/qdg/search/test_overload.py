"""What an overloaded receiver makes of strong signals is never an emitter, and hides no other."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import spectra
from benchmarks.skies import observation
from qdg.compression.code_lines import code_grid, wrapped_index
from qdg.detection.intermodulation import may_be_products
from qdg.detection.iq_order import check_iq_order
from qdg.detection.pass_data import PassData
from qdg.errors import InputError
from qdg.estimation.measurements import MeasurementSet, PhaseDifference
from qdg.kept.clipping import Clipping
from qdg.kept.code_lines import CodeLine, CodeLines
from qdg.swaps import swap_iq
from sepp.studies.direct_run import through_packets
from tests.qdg.search.drawn import START_S, Mix, Tone, detection, heard, near_bleik
from tests.qdg.search.test_rules_of_detection import STRONG, WEST, found, looks_of

WITH_SPURS = [
    Mix(((factor, STRONG),), spur_hz=spur_hz, is_on=lambda t, n=factor: (t // 9 + n) % 3 > 0)
    for factor, spur_hz in ((-4, 31e3), (2, -9e3), (6, 52e3), (-11, 7e3), (1, 40e3))
]


def clipped(heard_pass, share=0.2):
    flagged = [replace(bins, clipping=Clipping(share)) for bins in heard_pass.acquisitions]
    return replace(heard_pass, acquisitions=flagged)


def test_mixes_with_spurs_go_with_their_parent_and_a_fainter_emitter_stays():
    findings = found(heard(STRONG, *WITH_SPURS, replace(WEST, power=40)))
    assert looks_of(findings) == [27, 27] and not findings.unplaced
    assert findings.decisions == [
        f"{findings.detections[0]} has harmonics, so it overloads the receiver"
    ]


def test_a_mix_of_two_emitters_and_a_spur_that_draws_a_places_curve_is_no_third():
    near = Tone(near_bleik(0, 40e3), offset_hz=-18e3, power=3e5)
    product = Mix(((2, STRONG), (-1, near)), spur_hz=7e3)
    sky = heard(STRONG, near, product)
    assert len(found(sky).detections) == 3
    assert len(found(clipped(sky)).detections) == 2


def test_a_second_carrier_from_the_same_place_outlasts_an_overload():
    assert len(found(clipped(heard(STRONG, Tone(offset_hz=9e3, power=1e5)))).detections) == 2


@pytest.mark.parametrize(
    "other",
    [Mix(((-1, STRONG),)), Mix(((2, STRONG),), spur_hz=5e3, is_on=lambda t: abs(t - 120) < 20)],
    ids=["an image", "a curve that touches a harmonic's"],
)
def test_what_needs_no_limiter_is_no_sign_of_one(other):
    assert "overloads" not in " ".join(found(heard(STRONG, other)).decisions)


def test_clipping_is_named_unless_the_sky_is_empty():
    (warning,) = found(clipped(heard(STRONG))).warnings
    assert "20% of an acquisition's samples clipped" in warning and "lower the gain" in warning
    assert not found(clipped(heard(noise_count=10))).warnings


def test_a_fix_by_phase_under_a_signal_that_clips_is_listed_as_not_placed():
    jammers = spectra.Jammer(62, 1e6, -1e6), spectra.Jammer(55, 1e6, 1e6, (400, 300))
    findings = found(clipped(observation(through_packets(spectra.drawn(1, *jammers), 10_000))))
    (placed,), (left,) = findings.detections, findings.unplaced
    assert placed.carrier_hz < left.low_hz and "overloaded" in left.reason


@pytest.mark.parametrize(("scatter_deg", "is_doubted"), [(7, False), (18, True)])
def test_a_rough_phase_is_not_trusted_in_an_overloaded_receiver(scatter_deg, is_doubted):
    own = (clean := detection(doppler=False)).measured.hearing
    phase_rad = own.readings.phase_rad + np.radians(scatter_deg) * (-1) ** own.readings.look
    own = replace(own, readings=replace(own.readings, phase_rad=phase_rad))
    rough = replace(clean, measured=MeasurementSet(own, [PhaseDifference(own)]))
    assert may_be_products(PassData(heard()), [], rough) is is_doubted


def with_codes(heard_pass, *lines):
    """Each line is an exponent, and a tone at the carrier that it stands for."""

    def code_lines(bins):
        grid = code_grid(bins.grid)
        frames = np.arange(grid.frame_count)
        for exponent, tone in lines:
            hz, phase_rad, power = tone.at(START_S, grid.frame_time_s(frames) - START_S)
            indices = wrapped_index(np.rint(hz / grid.bin_hz).astype(int), grid.fft_size)
            if power.all():
                yield CodeLine(
                    exponent,
                    tuple(frames.tolist()),
                    tuple(indices.tolist()),
                    power[0],
                    phase_rad[4],
                    0.8,
                )

    coded = [
        replace(bins, code_lines=CodeLines(own) if (own := tuple(code_lines(bins))) else None)
        for bins in heard_pass.acquisitions
    ]
    return replace(heard_pass, acquisitions=coded)


CODE = Tone(power=5000)
SIDEBANDS = Tone(offset_hz=20e3, power=300, unsteady_hz=lambda t: 900 * (t // 9 > 8))
LATE = {"power": 300, "is_on": lambda t: t // 9 > 15}


@pytest.mark.parametrize(
    ("exponent", "product"),
    [
        (4, (4, SIDEBANDS)),
        (2, (4, Mix(((0.5, CODE),), spur_hz=9e3, **LATE))),
        (4, (2, Mix(((2, CODE),), spur_hz=9e3, **LATE))),
    ],
    ids=["two sidebands in a row", "its square with a spur", "its fourth power in the square"],
)
def test_the_other_lines_of_a_code_are_no_codes(exponent, product):
    assert found(with_codes(heard(), product)).detections
    (code,) = found(with_codes(heard(), (exponent, CODE), product)).detections
    assert code.power == pytest.approx(CODE.power)


def test_a_code_ten_kilometres_from_another_is_its_own():
    neighbour = Tone(near_bleik(0, 10e3), offset_hz=-15e3, power=1000)
    assert len(found(with_codes(heard(), (2, CODE), (2, neighbour))).detections) == 2


def is_refused(heard_pass):
    try:
        check_iq_order(heard_pass, PassData(heard_pass))
    except InputError as error:
        return "`swap_iq`" in str(error)
    return False


@pytest.mark.parametrize(
    ("line", "raised"),
    [(STRONG, Mix(((-1, STRONG),), power=400)), (Mix(((-1, CODE),), power=2e4), CODE)],
    ids=["a carrier whose products pass for a code", "a code whose products are lines"],
)
def test_the_strongest_signal_alone_tells_whether_i_and_q_are_swapped(line, raised):
    sky = with_codes(heard(line), (4, raised))
    assert not is_refused(sky)
    assert is_refused(replace(sky, acquisitions=[swap_iq(bins) for bins in sky.acquisitions]))
