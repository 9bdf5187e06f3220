"""A scenario's planned acquisitions as files: SigMF, the navigation log, the orbit, the truth."""

import json
import math
import shutil
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path

from qdg.errors import RunError, warn
from qdg.io.iq.sigmf_writer import write_sigmf
from qdg.io.orbit import navigation_csv
from qdg.io.output import prepare_folder, write_atomically
from qdg.io.text.decoding import printable
from qdg.io.text.quantities import format_quantity
from qdg.orbits.tle import TleOrbit
from sepp_sim.sections import FULL_SCALE
from sepp_sim.world import World, formation

TRUTH_VERSION = 1
_DESCRIPTION = "Simulated by sepp simulate, not received by a radio."
_LOG_MARGIN_S = 10
_REMEDIES = {
    "off": "check its on and off",
    "horizon": "`sepp passes` lists better times",
    "band": "check carrier_hz and receiver.center_hz",
}


def acquisition_count(world: World) -> int:
    return world.scenario.plan.count * len(world.scenario.satellite_names)


def recording_bytes(world: World) -> int:
    """The size of all satellites' samples."""
    plan, radio = world.scenario.plan, world.scenario.receiver
    return (
        acquisition_count(world)
        * round(plan.duration_s * radio.sample_rate_hz)
        * radio.channels
        * 4
    )


def truth_document(world: World) -> dict[str, object]:
    """What truth.json holds. Its scenario has every key, and so describes the run in full."""
    start_us = world.scenario.plan.start_us
    satellites = [
        {"name": each.name, "clock_ahead_s": each.clock_ahead_s(start_us)}
        for each in formation(world.scenario)
    ]
    return {
        "version": TRUTH_VERSION,
        "simulated": True,
        "made_up_orbit": world.scenario.satellite.is_made_up,
        **({"satellites": satellites} if world.scenario.companions else {}),
        "emitters": [asdict(emitter) for emitter in world.truth()],
        "scenario": world.scenario.as_table(),
    }


def write_recording(
    world: World, folder: Path, *, overwrite: bool, advance: Callable[[], None]
) -> None:
    """Make and write one acquisition at a time, calling `advance` after each.

    A formation has a folder for each satellite, beside the one truth.
    """
    truth, worlds = json.dumps(truth_document(world), indent=2), formation(world.scenario)
    folders = [folder / each.name for each in worlds] if len(worlds) > 1 else [folder]
    prepare_folder(folder, overwrite=overwrite)
    _make_room(folder, {folder, *folders, *_earlier_folders(folder)}, recording_bytes(world))
    write_atomically(folder / "truth.json", truth + "\n", overwrite=overwrite)
    for each, its_folder in zip(worlds, folders, strict=True):
        if its_folder != folder:
            prepare_folder(its_folder, overwrite=overwrite)
        _write_satellite(each, its_folder, overwrite=overwrite, advance=advance)


def _write_satellite(
    world: World, folder: Path, *, overwrite: bool, advance: Callable[[], None]
) -> None:
    whose = f"{world.name}: " if world.scenario.companions else ""
    for each in world.unheard(world.planned_starts_us(), world.scenario.plan.duration_s):
        remedy = _REMEDIES[each.cause]
        warn(f"{whose}the emitter {each.name!r} {each.reason} throughout the plan; {remedy}")
    _write_orbit_and_log(world, folder, overwrite=overwrite)
    clipped = 0
    for start_us in world.planned_starts_us():
        acquisition = world.capture(start_us, world.scenario.plan.duration_s)
        write_sigmf(folder, acquisition, description=_DESCRIPTION, overwrite=overwrite)
        samples = acquisition.samples
        clipped += bool(samples.max() >= FULL_SCALE or samples.min() < -FULL_SCALE)
        advance()
    if clipped and world.own.front_end.clip_over_noise_db is None:
        remedy = "if that is not meant, lower receiver.gain_db"
        warn(f"{whose}{clipped} of the acquisitions clip; {remedy}")


def _earlier_folders(folder: Path) -> list[Path]:
    """The folders of an earlier formation's satellites, by its truth."""
    try:
        names = [
            each["name"] for each in json.loads((folder / "truth.json").read_bytes())["satellites"]
        ]
    except (OSError, ValueError, LookupError, TypeError):
        return []
    return [each for each in folder.iterdir() if each.name in names]


def _make_room(folder: Path, searched: set[Path], needed_bytes: int) -> None:
    """Remove an earlier simulation's acquisitions, which would pass for part of this one."""
    earlier = []
    for meta in sorted(meta for each in searched for meta in each.glob("*.sigmf-meta")):
        if _DESCRIPTION.encode() in meta.read_bytes():
            earlier += [meta, *filter(Path.exists, [meta.with_suffix(".sigmf-data")])]
        else:
            warn(f"{meta} is not from a simulation, but may be read as part of this recording")
    free_bytes = shutil.disk_usage(folder).free + sum(path.stat().st_size for path in earlier)
    if needed_bytes > free_bytes:
        raise RunError(
            f"{folder}: the recording needs {format_quantity(needed_bytes, 'B')}, but only "
            f"{format_quantity(free_bytes, 'B')} are free; "
            "lower plan.count or receiver.sample_rate_hz"
        )
    # An earlier orbit or log would contradict this one.
    for each in {path.parent for path in earlier}:
        earlier += filter(Path.exists, [each / "orbit.tle", each / navigation_csv.FILE_NAME])
    for path in earlier:
        path.unlink()
    for each in {path.parent for path in earlier} - {folder}:
        if not any(each.iterdir()):
            each.rmdir()


def _write_orbit_and_log(world: World, folder: Path, *, overwrite: bool) -> None:
    if isinstance(world.orbit, TleOrbit):
        companions = world.scenario.companions or ()
        own = companions[world.satellite - 1].satellite if world.satellite else None
        satellite = own or world.scenario.satellite
        name = "MADE-UP ORBIT" if satellite.is_made_up else printable(satellite.name or "")
        text = "".join(f"{line}\n" for line in (name, *world.orbit.lines) if line)
        write_atomically(folder / "orbit.tle", text, overwrite=overwrite)
    around_s = range(-_LOG_MARGIN_S, math.ceil(world.scenario.plan.duration_s) + _LOG_MARGIN_S + 1)
    seconds = {start_us // 10**6 + n for start_us in world.planned_starts_us() for n in around_s}
    times_us = [second * 10**6 for second in sorted(seconds)]
    navigation_csv.write_navigation_csv(
        folder / navigation_csv.FILE_NAME,
        [world.fix(time_us) for time_us in times_us],
        [world.baseline_ecef(time_us) for time_us in times_us],
        overwrite=overwrite,
    )
