"""What `sepp cancel` does."""

import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from qdg.acquisition import Acquisition
from qdg.bins import Kind
from qdg.choices import choice
from qdg.compression.selection import threshold
from qdg.errors import InputError, warn
from qdg.io.iq.sigmf_writer import write_sigmf
from qdg.io.orbit import navigation_csv
from qdg.io.text.quantities import format_quantity
from qdg.paper.cancellation import Filter, calibrate_rad, filtered, residuals
from qdg.paper.inversion import filter_samples, samples_of
from qdg.paper.known_emitter import KnownEmitter
from qdg.problem import Observation
from qdg.receiver import NavigationFix
from sepp.paper.outputs import VERSION, Folder, bins_picture
from sepp.paper.subject import Subject
from sepp_ground.wording import format_place
from sepp_protocol.product.envelope import science_packets
from sepp_protocol.product.packets import encode_product

_DONE = {
    Filter.MASK: "Masked",
    Filter.ISOLATE: "Isolated",
    Filter.NULL: "Steered a null at",
    Filter.BEAM: "Steered the beam at",
}


@dataclass(frozen=True, eq=False)
class Cancelled:
    source: KnownEmitter
    how: Filter
    before: Observation
    after: Observation
    offset_rad: float | None
    """The array's, by eq. (22) unless it was given. None where no bin tells it."""

    @property
    def change_db(self) -> float | None:
        """Of the power in all the kept bins, or None if there is none before or after."""
        return _change_db(self.before, self.after)

    @property
    def band_change_db(self) -> float | None:
        """The same within the source's band: the depth of a null."""
        own = (filtered(each, self.source, Filter.ISOLATE) for each in (self.before, self.after))
        return _change_db(*own)

    def as_json(self) -> dict[str, Any]:
        return {
            "version": VERSION,
            "how": str(self.how),
            "source": asdict(self.source),
            "phase_offset_deg": None if self.offset_rad is None else math.degrees(self.offset_rad),
            "change_db": self.change_db,
            "band_change_db": self.band_change_db,
        }

    def summary(self) -> str:
        source = self.source
        width = format_quantity(round(source.bandwidth_hz), "Hz")
        lines = [
            f"{_DONE[self.how]} {format_place(source.lat_deg, source.lon_deg)}",
            f"  band          {width} at {source.carrier_hz / 1e6:.6f} MHz",
            f"  power         {_in_words(self.band_change_db)} in that band, "
            f"{_in_words(self.change_db)} in all",
        ]
        if self.offset_rad is not None:
            lines.append(f"  phase offset  {math.degrees(self.offset_rad):.1f}°")
        return "\n".join(lines)


def _change_db(*observations: Observation) -> float | None:
    before, after = (sum(bins.power.sum() for bins in each.acquisitions) for each in observations)
    return 10 * math.log10(after / before) if before and after else None


def _in_words(change_db: float | None) -> str:
    return "none left" if change_db is None else f"{change_db:+.1f} dB"


def cancel(
    subject: Subject,
    how: Filter | str = Filter.MASK,
    *,
    bandwidth_hz: float | None = None,
    phase_offset_deg: float | None = None,
    out: Path | str | None = None,
    force: bool = False,
) -> Cancelled:
    """Cancel or isolate the subject's emitter, eqs. (22) to (24).

    `out` gets what is left as a packet file, and as SigMF unless the input is a cross product.
    """
    how = choice("--how", how, Filter)
    if phase_offset_deg is not None and not abs(phase_offset_deg) <= 360:
        raise InputError(f"--phase-offset is {phase_offset_deg:g}°: give one from −360 to 360")
    folder, aimed = Folder.prepared(out, force), subject.with_own_phases().aim()
    before, source = aimed.only_observation("cancellation"), aimed.source
    if bandwidth_hz is not None:
        source = replace(source, bandwidth_hz=bandwidth_hz)
    seen = residuals(before, source)
    if not len(seen.times_s):
        warn("no kept bin lies in that emitter's band: check --at, --carrier and --bandwidth")
    offset_rad = None if phase_offset_deg is None else math.radians(phase_offset_deg)
    if offset_rad is None and np.any(np.isfinite(seen.phase_rad) & (seen.snr > 0)):
        offset_rad = calibrate_rad(before, source)
    cancelled = Cancelled(
        source, how, before, filtered(before, source, how, offset_rad), offset_rad
    )
    if folder:
        _write_bins(folder, cancelled, subject.compression.false_alarm_rate)
        _write_samples(folder, cancelled, subject)
        folder.write_json("cancel.json", cancelled.as_json())
    return cancelled


def _write_bins(folder: Folder, cancelled: Cancelled, false_alarm_rate: float) -> None:
    left = cancelled.after.acquisitions
    if cancelled.how.steers:
        # Steering leaves bins at any level, but a product holds only those above the threshold.
        left = [bins.subset(bins.power > threshold(false_alarm_rate, bins.kind)) for bins in left]
    product = encode_product(left, product_id=1, budget_bytes=None)
    folder.write("bins.tlm", b"".join(science_packets(product, left[-1].grid.start_us)))
    after = replace(cancelled.after, acquisitions=left)
    folder.write_picture(
        "cancel.png", bins_picture(cancelled.before, after, f"After: {cancelled.how}")
    )


def _write_samples(folder: Folder, cancelled: Cancelled, subject: Subject) -> None:
    before, source, how = cancelled.before, cancelled.source, cancelled.how
    acquisitions: Iterable[Acquisition]
    if recording := subject.recording():
        offset_rad, size = cancelled.offset_rad or 0.0, subject.compression.fft_size
        acquisitions = (
            filter_samples(each, before.receiver, source, how, offset_rad=offset_rad, fft_size=size)
            for each in subject.read(recording, before, "Inverting")
        )
    elif any(bins.kind is Kind.CROSS for bins in before.acquisitions):
        warn("a cross product cannot give samples back, so no SigMF is written: use --kind pair")
        return
    else:
        acquisitions = map(samples_of, cancelled.after.acquisitions)
    description = f"{_DONE[how]} the emitter at {source.lat_deg:.5f}, {source.lon_deg:.5f}"
    simulated = any(bins.simulated for bins in before.acquisitions)
    earlier, written = set((folder.path / "iq").glob("*.sigmf-meta")), set()
    for acquisition in acquisitions:
        marked = replace(acquisition, simulated=simulated)
        path = write_sigmf(
            folder.path / "iq", marked, description=description, overwrite=folder.overwrite
        )
        written.add(path)
    if left := earlier - written:
        warn(
            f"{min(left)} is not from this run, but would be read as part of its recording: "
            f"remove the {len(left)} such files, or choose another folder"
        )
    _write_navigation(folder, before)


def _write_navigation(folder: Folder, observation: Observation) -> None:
    """The orbit and attitude that the inputs carried, so that the samples can be located too."""
    acquisitions = observation.acquisitions
    logged = [bins.navigation for bins in acquisitions if bins.navigation]
    # The log has one sigma for all directions.
    sigmas_m = [math.hypot(fix.sigma_m, fix.along_sigma_m) for fix in logged]
    if not sigmas_m:
        return
    states = observation.receiver.at([bins.grid.start_s for bins in acquisitions])
    rows = zip(acquisitions, states.position_ecef_m, states.velocity_ecef_m_s, strict=True)
    navigation_csv.write_navigation_csv(
        folder.path / "iq" / navigation_csv.FILE_NAME,
        [
            NavigationFix(bins.grid.start_us, (x, y, z), (vx, vy, vz), max(sigmas_m))
            for bins, (x, y, z), (vx, vy, vz) in rows
        ],
        [bins.baseline_ecef for bins in acquisitions],
        overwrite=folder.overwrite,
    )
