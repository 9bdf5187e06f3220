"""What a session leaves: the files of its folder, and its result as JSON and as text."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from functools import lru_cache
from pathlib import Path
from typing import Any

from qdg.io.iq.sigmf_writer import write_sigmf
from qdg.io.text.decoding import printable
from qdg.utc import format_utc
from sepp.operations.setup import Setup
from sepp.studies.report_truth import compared, located_budget_bytes, truth_when_heard
from sepp.studies.scoring import Outcome, score, score_strongest
from sepp_ground import wording
from sepp_ground.catalogue import catalogue
from sepp_ground.geolocation import Located, unlocated_json
from sepp_ground.onboard import OnboardSearch, onboard_searches
from sepp_ground.report.content import Content, PayloadHistory
from sepp_ground.report.results import remove_results, write_folder
from sepp_ground.session import Session
from sepp_ground.summary import describe_unplaced, listing_order
from sepp_ground.surface import Surface, surface_of
from sepp_protocol.excerpt import join_excerpts

ARCHIVE_NAME, LOG_NAME = "downlink.tlm", "run.log"
_EXCERPTS = "excerpts"

# The files, the JSON and the text share one catalogue, which may cost a search.
_cached_catalogue = lru_cache(maxsize=1)(catalogue)


def remove_earlier_run(folder: Path, satellites: Iterable[str]) -> None:
    """Its fixes must not pass for this run's. Files that no run writes stay."""
    names = {*satellites, *_earlier_satellites(folder)}
    remove_results(folder)
    (folder / LOG_NAME).unlink(missing_ok=True)
    for own in (folder, *(each for each in folder.iterdir() if each.name in names)):
        for pattern in (ARCHIVE_NAME, f"{_EXCERPTS}/product-*/*.sigmf-*"):
            for path in own.glob(pattern):
                path.unlink()


def _earlier_satellites(folder: Path) -> list[str]:
    try:
        listed = json.loads((folder / "fixes.json").read_bytes())["satellites"]
        return [str(each["name"]) for each in listed]
    except (OSError, ValueError, LookupError, TypeError):
        return []


def save_results(
    folder: Path, session: Session, setup: Setup, *, report: bool, warned: Sequence[str]
) -> None:
    origin = "Simulated I/Q" if setup.is_simulated else "I/Q"
    for each in session.formation:
        parts, excerpts = each.inbox.deliveries.iq, folder / each.name / _EXCERPTS
        for product in sorted({part.values["product"] for part in parts}):
            for stretch in join_excerpts(p for p in parts if p.values["product"] == product):
                description = f"{origin}, downlinked as product {product}"
                write_sigmf(excerpts / f"product-{product}", stretch, description=description)
    content = _content(session, setup, warned)
    write_folder(folder, content, fixes_json=result_json(session, setup), report=report)


def result_json(session: Session, setup: Setup) -> dict[str, Any]:
    """The object of `sepp locate --json` for the last `locate`, with what only a session knows."""
    last, whole = session.last_located, _catalogue(session)
    onboard = [_onboard_json(search, name) for name, search in _searches(session)]
    result = (last.as_json() if last else unlocated_json(downlink_bytes(session))) | {
        "located": last is not None,
        "simulated": setup.is_simulated or bool(whole and whole.solution.simulated),
        "made_up_orbit": setup.orbit_is_made_up,
        "catalogue": whole.as_json() if whole else None,
        "archive_bytes": sum(each.station.archive.byte_count for each in session.formation),
        "onboard_fixes": onboard[-1]["fixes"] if onboard else [],
        "onboard_searches": onboard,
        "start": format_utc(session.start_us),
        "end": format_utc(session.now_us),
    }
    if session.name:
        result["satellites"] = [
            {
                "name": each.name,
                "downlink_bytes": each.inbox.deliveries.byte_count,
                "archive_bytes": each.station.archive.byte_count,
            }
            for each in session.formation
        ]
    if outcome := _strongest_outcome(last, setup):
        fix = outcome.as_reported
        result |= {"miss_m": fix.miss_m, "truth_in_ellipse": fix.held}
    return result


def downlink_bytes(session: Session) -> int:
    """Of science, from every satellite."""
    return sum(each.inbox.deliveries.byte_count for each in session.formation)


def result_text(session: Session, setup: Setup, *, latest: bool = False) -> str:
    """Everything that the session located, or with `latest` only the last search of each side."""
    located = session.last_located if latest else _catalogue(session)
    searches = _searches(session, latest=latest)
    paragraphs = [located.summary()] if located else []
    if not paragraphs and any(each.inbox.deliveries.latest_product for each in session.formation):
        paragraphs.append("Bins came down, but nothing was located on the ground: see `locate`")
    if strongest := _strongest_outcome(located, setup):
        assert located
        others = score(truth_when_heard(setup.world, located.emitters), located.emitters)[0]
        outcomes = [strongest, *(o for o in others if o.fix and o.fix is not strongest.fix)]
        paragraphs.append("\n".join(map(_miss_text, outcomes)))
    paragraphs += [line for name, search in searches for line in _onboard_text(search, name)]
    if any(search.fixes for _, search in searches):
        paragraphs.append(wording.ONBOARD_ASSUMPTIONS)
    if (
        setup.is_simulated
        and (located or searches)
        and not (located and located.solution.simulated)
    ):
        paragraphs.append(f"SIMULATED. {wording.SIMULATED}")
    return "\n\n".join(paragraphs)


def _catalogue(session: Session) -> Located | None:
    return _cached_catalogue(tuple(session.all_located)) if session.all_located else None


def _content(session: Session, setup: Setup, warned: Sequence[str]) -> Content:
    located, searches = _catalogue(session), [search for _, search in _searches(session)]
    onboard = [emitter for search in searches for emitter in search.emitters]
    onboard.sort(key=lambda emitter: -emitter.snr_db)
    fixes = located.emitters if located else onboard
    return Content(
        located,
        session.journal.timeline,
        compared(setup.world, fixes, onboard) if setup.is_simulated else None,
        located_budget_bytes(session, located),
        warned,
        onboard,
        [signal for search in searches for signal in search.unplaced],
        len(searches),
        [PayloadHistory(s.inbox.housekeeping, s.inbox.modes, s.name) for s in session.formation],
        setup.orbit_is_made_up,
    )


def _searches(session: Session, *, latest: bool = False) -> list[tuple[str, OnboardSearch]]:
    """The searches on board, each with its satellite's name."""
    return [
        (each.name, search)
        for each in session.formation
        for search in onboard_searches(each.inbox.search_reports)[-1 if latest else 0 :]
    ]


def _onboard_json(search: OnboardSearch, satellite: str) -> dict[str, Any]:
    fixes = [
        fix | {"surface": str(surface_of(emitter))}
        for fix, emitter in zip(search.fixes, search.emitters, strict=True)
    ]
    whose = {"satellite": satellite} if satellite else {}
    return whose | {
        "product": search.product,
        "fixes": fixes,
        "unplaced": [*map(asdict, search.unplaced)],
    }


def _onboard_text(search: OnboardSearch, satellite: str) -> list[str]:
    where = f"On board {satellite}".strip()
    emitters, lines = search.emitters, []
    for emitter in (emitters[index] for index in listing_order(emitters)):
        surface, drift_hz_s = surface_of(emitter), emitter.drift_hz_s
        lines.append(
            f"{where}: {wording.fix_line(emitter)}. It lies {surface.phrase}"
            + ", so it probably moves: see the parameter emitter_speed" * (surface is Surface.SEA)
            + ("" if drift_hz_s is None else f". It drifts by {wording.drift_of(drift_hz_s)}")
        )
    if search.unplaced:
        lines.append(describe_unplaced(f"{where}, heard but not placed", search.unplaced))
    return lines


def _miss_text(outcome: Outcome) -> str:
    fix = outcome.as_reported
    return (
        f"Miss: {wording.length(fix.miss_m)} from the simulated emitter "
        f"{printable(fix.truth.name)}, which is {'inside' if fix.held else 'outside'} the ellipse"
    ) + f", and {wording.length(outcome.miss_m)} from the mirror" * outcome.on_mirror


def _strongest_outcome(located: Located | None, setup: Setup) -> Outcome | None:
    if not (located and setup.is_simulated):
        return None
    return score_strongest(truth_when_heard(setup.world, located.emitters), located.emitters)
