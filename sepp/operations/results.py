"""What a session leaves: the files of its folder, and its result as JSON and as text."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from qdg.io.iq.sigmf_writer import write_sigmf
from qdg.io.text.decoding import printable
from qdg.utc import format_utc
from sepp.operations.setup import Setup
from sepp.studies.report_truth import compared, located_budget_bytes
from sepp.studies.scoring import Outcome, score_strongest
from sepp_ground.geolocation import FIXES_VERSION, format_place
from sepp_ground.onboard import onboard_emitter
from sepp_ground.report.results import remove_results, write_results
from sepp_ground.session import Session
from sepp_protocol.excerpt import join_excerpts

ARCHIVE_NAME, LOG_NAME = "downlink.tlm", "run.log"
_EXCERPTS = "excerpts"


def remove_earlier_run(folder: Path) -> None:
    """Its fixes must not pass for this run's. Files that no run writes stay."""
    remove_results(folder)
    for pattern in (ARCHIVE_NAME, LOG_NAME, f"{_EXCERPTS}/product-*/*.sigmf-*"):
        for path in folder.glob(pattern):
            path.unlink()


def save_results(
    folder: Path, session: Session, setup: Setup, *, report: bool, warned: Sequence[str]
) -> None:
    parts = session.inbox.deliveries.iq
    origin = "Simulated I/Q" if setup.is_simulated else "I/Q"
    for product in sorted({part.values["product"] for part in parts}):
        for stretch in join_excerpts(p for p in parts if p.values["product"] == product):
            description = f"{origin}, downlinked as product {product}"
            write_sigmf(folder / _EXCERPTS / f"product-{product}", stretch, description=description)
    located = session.last_located
    onboard = [onboard_emitter(fix.values) for fix in session.inbox.onboard_fixes]
    fixes = located.emitters if located else onboard
    write_results(
        folder,
        located,
        timeline=session.journal.timeline,
        truth=compared(setup.world.truth(), fixes) if setup.is_simulated else None,
        budget_bytes=located_budget_bytes(session),
        warned=warned,
        onboard=onboard,
        fixes_json=result_json(session, setup),
        report=report,
    )


def result_json(session: Session, setup: Setup) -> dict[str, Any]:
    """The object of `sepp locate --json`, with what only a session knows."""
    located = session.last_located
    received = session.inbox.deliveries.byte_count
    nothing = {"version": FIXES_VERSION, "downlink_bytes": received, "emitters": []}
    result = (located.as_json() if located else nothing) | {
        "located": located is not None,
        "simulated": setup.is_simulated,
        "archive_bytes": session.station.archive.byte_count,
        "onboard_fixes": [dict(fix.values) for fix in session.inbox.onboard_fixes],
        "start": format_utc(session.start_us),
        "end": format_utc(session.now_us),
    }
    if outcome := _strongest_outcome(session, setup):
        fix = outcome.as_reported
        result |= {"miss_m": fix.miss_m, "truth_in_ellipse": fix.held}
    return result


def result_text(session: Session, setup: Setup) -> str:
    paragraphs = [session.last_located.summary()] if session.last_located else []
    if not paragraphs and session.inbox.deliveries.latest_product:
        paragraphs.append("Bins came down, but nothing was located on the ground: see `locate`")
    if outcome := _strongest_outcome(session, setup):
        paragraphs.append(_miss_text(outcome))
    for fix in session.inbox.onboard_fixes:
        values = fix.values
        paragraphs.append(
            f"On board: {format_place(values['lat_deg'], values['lon_deg'])}, semi-axes "
            f"{values['semi_major_m']:,.0f} m × {values['semi_minor_m']:,.0f} m"
            + _mirror_text(values)
        )
    return "\n\n".join(paragraphs)


def _miss_text(outcome: Outcome) -> str:
    fix = outcome.as_reported
    return (
        f"Miss: {fix.miss_m:,.0f} m from the simulated emitter {printable(fix.truth.name)}, "
        f"which is {'inside' if fix.held else 'outside'} the ellipse"
    ) + f", and {outcome.miss_m:,.0f} m from the mirror" * outcome.on_mirror


def _mirror_text(fix: Mapping[str, Any]) -> str:
    if not (chance := fix["mirror_probability"]):
        return ""
    place = format_place(fix["mirror_lat_deg"], fix["mirror_lon_deg"])
    return f", or with probability {chance:.2g} at its mirror, {place}"


def _strongest_outcome(session: Session, setup: Setup) -> Outcome | None:
    located = session.last_located
    if not (located and setup.is_simulated):
        return None
    return score_strongest(setup.world.truth(), located.emitters)
