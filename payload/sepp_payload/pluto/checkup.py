"""Tests a radio with the payload's own driver, and says how to fix what fails."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from qdg.acquisition import Acquisition
from qdg.errors import RunError
from qdg.sample_statistics import TOLERABLE_CLIPPING, clipped_fraction
from sepp_payload.pluto.client import load_client
from sepp_payload.pluto.link import Link
from sepp_payload.pluto.radio import Radio
from sepp_payload.pluto.source import PlutoSource
from sepp_payload.pluto.spectrum import Spectrum
from sepp_payload.ports import RadioError, Tuning

_CAPTURE_S = 0.25
_CLOCK_TOLERANCE_PPM = 25.0
_TONE_SEARCH_PPM = 60.0
_LEAST_NOISE_COUNTS = 1.0
_LARGEST_IMBALANCE_DB = 10.0


class Verdict(StrEnum):
    OK = "ok"
    NOTE = "note"
    FAILED = "failed"


@dataclass(frozen=True)
class Finding:
    subject: str
    verdict: Verdict
    text: str
    advice: str = ""
    values: dict[str, object] = field(default_factory=dict)


def check_radio(uri: str, tuning: Tuning) -> Iterator[Finding]:
    """Findings in order, until a failure prevents the rest. Any tone is expected at the centre."""
    subject = "libraries"
    try:
        adi, iio = load_client()
        versions = f"pyadi-iio {adi.__version__}, libiio {iio.version[0]}.{iio.version[1]}"
        yield Finding(subject, Verdict.OK, versions)
        subject = "connection"
        with closing(Link(uri)) as link:
            with link.radio() as radio:
                identity = list(_identity(radio))
            yield from identity
            subject = "capture"
            source = PlutoSource(link, tuning, give_cues=False)
            actual = source.tune(tuning)
            acquisition = source.capture(0, _CAPTURE_S)
    except (RunError, RadioError) as error:
        yield Finding(subject, Verdict.FAILED, str(error))
        return
    yield Finding(
        subject,
        Verdict.OK,
        f"{acquisition.channel_count} × {len(acquisition.samples):,} samples at "
        f"{actual.sample_rate_hz:,.0f} samples/s, LO {acquisition.center_hz:,.0f} Hz, "
        f"gain {actual.gain_db:g} dB, start known to {acquisition.timing_sigma_s * 1e3:.1f} ms",
    )
    spectrum = Spectrum(acquisition)
    yield _noise(spectrum)
    yield _clipping(acquisition)
    yield _tone(spectrum, tuning.center_hz)


def _identity(radio: Radio) -> Iterator[Finding]:
    model, firmware = (radio.facts.get(name, "unknown") for name in ("hw_model", "fw_version"))
    yield Finding("firmware", Verdict.OK, f"{firmware}, on {model}", values={"firmware": firmware})
    count: dict[str, object] = {"channel_count": radio.channel_count}
    if radio.channel_count == 2:
        yield Finding("channels", Verdict.OK, "2", values=count)
    else:
        advice = (
            "For the second channel of a rev C or D board, run on the radio: fw_setenv attr_name "
            "compatible; fw_setenv attr_val ad9361; fw_setenv compatible ad9361; "
            "fw_setenv mode 2r2t; reboot"
        )
        yield Finding("channels", Verdict.NOTE, "1, so fixes rest on Doppler alone", advice, count)
    if radio.was_decimating:
        advice = "The driver bypasses it while it works, and turns it on again afterwards"
        yield Finding("decimator", Verdict.NOTE, "left on by another program", advice)
    if radio.is_silent:
        yield Finding("transmitter", Verdict.OK, "powered down")
    else:
        advice = "Close any other program that uses the radio, or update its firmware"
        yield Finding("transmitter", Verdict.FAILED, "still on after being shut down", advice)


def _noise(spectrum: Spectrum) -> Finding:
    counts, dbfs = spectrum.noise_counts, spectrum.noise_dbfs
    text = ", ".join(
        f"RX{channel + 1} {dbfs[channel]:.1f} dBFS ({counts[channel]:.1f} counts)"
        for channel in range(len(counts))
    )
    verdict, advice = Verdict.OK, ""
    if counts.min() < _LEAST_NOISE_COUNTS:
        verdict = Verdict.FAILED
        advice = (
            f"The noise on RX{counts.argmin() + 1} is below one count, so weak signals are lost. "
            "Raise --gain. If that does not help, the channel is dead"
        )
    elif np.ptp(dbfs) > _LARGEST_IMBALANCE_DB:
        verdict = Verdict.NOTE
        advice = f"RX{counts.argmin() + 1} is much quieter. Check its cable and amplifier"
    return Finding("noise", verdict, text, advice, {"noise_dbfs": dbfs.tolist()})


def _clipping(acquisition: Acquisition) -> Finding:
    fraction = clipped_fraction(acquisition)
    clips = fraction > TOLERABLE_CLIPPING
    return Finding(
        "clipping",
        Verdict.FAILED if clips else Verdict.OK,
        f"{fraction:.3%} of the samples",
        "Lower --gain, or add attenuation" if clips else "",
        {"clipped_fraction": fraction},
    )


def _tone(spectrum: Spectrum, expected_hz: float) -> Finding:
    within_hz = expected_hz * _TONE_SEARCH_PPM * 1e-6
    tone = spectrum.common_tone(expected_hz, within_hz)
    if tone is None:
        text = f"none on every channel within {within_hz / 1e3:.0f} kHz of {expected_hz:,.0f} Hz"
        advice = (
            "To measure frequency error and phase offset, cable a generator to the RX ports "
            "through a splitter, and give its frequency as --center"
        )
        return Finding("tone", Verdict.NOTE, text, advice)
    error_hz = tone.frequency_hz - expected_hz
    error_ppm = error_hz / expected_hz * 1e6
    text = f"{tone.snr_db:.0f} dB, frequency error {error_hz:+,.0f} Hz ({error_ppm:+.2f} ppm)"
    if tone.phase_offset_deg is not None:
        text += f", phase offset {tone.phase_offset_deg:+.1f}°"
    values: dict[str, object] = {
        "frequency_error_hz": error_hz,
        "phase_offset_deg": tone.phase_offset_deg,
    }
    if abs(error_ppm) <= _CLOCK_TOLERANCE_PPM:
        return Finding("tone", Verdict.OK, text, values=values)
    advice = (
        f"The clock should be within {_CLOCK_TOLERANCE_PPM:g} ppm. "
        "Check that --center is the tone's true frequency"
    )
    return Finding("tone", Verdict.NOTE, text, advice, values)
