"""What a worker does: runs that share their bins, from I/Q to scored fixes."""

import math
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from qdg.bins import KeptBins
from qdg.errors import InputError, RunError, SeppWarning, warn
from qdg.geodesy import elevation_deg, to_ecef_m
from qdg.io.text.decoding import blame, read_text
from qdg.io.text.documents import parse_json
from qdg.problem import SearchSettings
from qdg.utc import format_utc
from sepp.api.rehearse import rehearse
from sepp.loading import load_inputs
from sepp.studies.campaign.plan import Recorded, Run, Simulated
from sepp.studies.campaign.result import Fix, Result, Score
from sepp.studies.direct_run import simulated_bins
from sepp.studies.scoring import Outcome, score
from sepp_ground.assembly import Product, assemble
from sepp_ground.geolocation import Located, choose_terrain, locate_observations, locate_products
from sepp_ground.verification import LateCommandError
from sepp_protocol.product.envelope import science_packets
from sepp_protocol.product.packets import encode_product
from sepp_sim.recording import TRUTH_VERSION
from sepp_sim.world import TrueEmitter, World

_Locator = Callable[[Run], Located | None]
_SETTLING_US = 15_000_000
_ONE_AT_A_TIME = threading.Lock()
"""Warnings are caught for a whole process, so threads would get one another's."""


def perform(runs: Sequence[Run]) -> list[Result]:
    """A pure function of the runs, which must have one `bins_key`."""
    with _ONE_AT_A_TIME, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SeppWarning)
        try:
            locate, truths = _prepare(runs[0])
        except InputError as error:
            return [Result(error=str(error))] * len(runs)
        results, shared = [], len(caught)
        for run in runs:
            del caught[shared:]
            try:
                located = locate(run)
            except InputError as error:
                results.append(Result(error=str(error)))
                continue
            notes = dict.fromkeys(str(w.message) for w in caught if w.category is SeppWarning)
            results.append(_result(located, truths, tuple(notes)))
        return results


def _prepare(first: Run) -> tuple[_Locator, Sequence[TrueEmitter] | None]:
    if isinstance(first.source, Recorded):
        return _recorded(first.source, first), _recorded_truth(first.source.path / "truth.json")
    world = World(first.source.scenario)
    if first.source.rehearsed:
        return _rehearsed, world.truth()
    bins = simulated_bins(world, first.compression)
    return (
        lambda run: locate_products(_sent(bins, run.budget_bytes), height_m=run.height_m),
        world.truth(),
    )


def _sent(bins: Sequence[KeptBins], budget_bytes: int | None) -> list[Product]:
    return assemble(science_packets(encode_product(bins, product_id=1, budget_bytes=budget_bytes)))


def _recorded(source: Recorded, first: Run) -> _Locator:
    loaded = load_inputs(source.path, source.platform, source.options, first.compression)

    def locate(run: Run) -> Located:
        observations, byte_count = loaded.observations, loaded.downlink_bytes
        if run.budget_bytes:
            sent = [(o, p) for o in observations for p in _sent(o.acquisitions, run.budget_bytes)]
            observations = [replace(o, acquisitions=product.acquisitions) for o, product in sent]
            byte_count = sum(product.byte_count for _, product in sent)
        terrain = choose_terrain(run.height_m, None)
        return locate_observations(observations, terrain, SearchSettings(), byte_count)

    return locate


def _rehearsed(run: Run) -> Located | None:
    """Load the plan, and locate from what the next contact brings, with no resending."""
    assert isinstance(run.source, Simulated)
    scenario, plan = run.source.scenario, run.source.scenario.plan
    capture: dict[str, Any] = {
        "count": plan.count,
        "period": plan.period_s,
        "duration": plan.duration_s,
    }
    # A lost command would end the run, and a repeated one would send the product twice.
    loaded_us, end_us = scenario.start_us + 1_000_000, plan.start_us + round(plan.span_s * 1e6)
    faults = tuple(
        fault.model_copy(update={"start_us": fault.start_us or loaded_us})
        for fault in scenario.faults
    )
    located, faulty = None, scenario.model_copy(update={"faults": faults})
    # Operations that fail are a result, and what the sweep is there to count.
    with _noting(LateCommandError), rehearse(faulty) as flight, _noting(RunError):
        if run.parameters:
            flight.command("SET", **run.parameters)
        flight.command("ACQUIRE", at=format_utc(plan.start_us), **capture)
        flight.command("DOWNLINK", at=format_utc(end_us + _SETTLING_US))
        flight.wait_until(format_utc(end_us + 2 * _SETTLING_US))
        flight.wait_for("contact")
        flight.wait_until("contact.end")
        located = flight.locate(**({} if run.height_m is None else {"height": run.height_m}))
    return located  # noqa: RET504 - a noted failure leaves the block without a return


@contextmanager
def _noting(kind: type[RunError]) -> Iterator[None]:
    try:
        yield
    except kind as failure:
        warn(str(failure))


def _recorded_truth(path: Path) -> list[TrueEmitter] | None:
    """What `sepp simulate` left beside a recording."""
    if not path.is_file():
        return None
    text = read_text(path)
    with blame(path):
        document = parse_json(text)
        if not isinstance(document, dict) or document.get("version") != TRUTH_VERSION:
            raise InputError(
                f"is not of version {TRUTH_VERSION}: upgrade sepp-qdg, or move it away"
            )
        try:
            return TypeAdapter(list[TrueEmitter]).validate_python(document.get("emitters"))
        except ValidationError:
            raise InputError("is not as `sepp simulate` wrote it: move it away") from None


def _result(
    located: Located | None, truths: Sequence[TrueEmitter] | None, notes: tuple[str, ...]
) -> Result:
    emitters = located.emitters if located else []
    fixes = (
        Fix(
            lat_deg=emitter.lat_deg,
            lon_deg=emitter.lon_deg,
            **asdict(emitter.ellipse95),
            mirror_probability=emitter.mirror.probability if emitter.mirror else 0,
            carrier_hz=emitter.carrier_hz,
            snr_db=emitter.snr_db,
            steady_semi_major_m=steady.semi_major_m if steady else None,
            steady_semi_minor_m=steady.semi_minor_m if steady else None,
        )
        for emitter, steady in ((each, each.ellipse95_steady) for each in emitters)
    )
    scores = (_score(outcome, located) for outcome in score(truths or [], emitters)[0])
    return Result(
        downlink_bytes=located.downlink_bytes if located else 0,
        fixes=tuple(fixes),
        unplaced=len(located.solution.unplaced) if located else 0,
        simulated=bool(located and located.solution.simulated),
        scores=None if truths is None else tuple(scores),
        notes=notes,
    )


def _score(outcome: Outcome, located: Located | None) -> Score:
    truth = outcome.truth
    site_m = to_ecef_m(truth.lat_deg, truth.lon_deg, truth.height_m)
    looks = (
        each.receiver.at([bins.grid.start_s for bins in each.acquisitions])
        for each in (located.solution.passes if located else ())
    )
    peaks_deg = (float(elevation_deg(site_m, at.position_ecef_m).max()) for at in looks)
    return Score(
        name=truth.name,
        cn0_dbhz=truth.cn0_dbhz if math.isfinite(truth.cn0_dbhz) else None,
        peak_elevation_deg=max(peaks_deg, default=None),
        fix=located.emitters.index(outcome.fix) if located and outcome.fix else None,
        miss_m=outcome.as_reported.miss_m if outcome.fix else None,
        held=outcome.held,
        wrong_side=outcome.on_mirror,
    )
