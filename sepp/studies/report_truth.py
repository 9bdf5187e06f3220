"""What only `sepp` can tell a report: the simulator's truth, and what a session knows."""

from collections.abc import Sequence

from qdg.emitter import Emitter
from sepp.studies.scoring import score
from sepp_ground.assembly import assemble
from sepp_ground.report.content import Truth
from sepp_ground.session import Session
from sepp_sim.world import TrueEmitter


def compared(truths: Sequence[TrueEmitter], fixes: Sequence[Emitter]) -> list[Truth]:
    return [
        Truth(
            outcome.truth.name,
            outcome.truth.lat_deg,
            outcome.truth.lon_deg,
            None if outcome.fix is None else fixes.index(outcome.fix),
            outcome.as_reported.miss_m,
            outcome.as_reported.held,
            outcome.miss_m if outcome.on_mirror else None,
        )
        for outcome in score(truths, fixes)[0]
    ]


def located_budget_bytes(session: Session) -> int | None:
    """The budget of the latest product, if it had one and is what was located."""
    deliveries, located = session.inbox.deliveries, session.last_located
    number = deliveries.latest_product or 0
    latest = assemble(deliveries.science(number))
    if not located or located.downlink_bytes != sum(product.byte_count for product in latest):
        return None
    return deliveries.budgets_bytes.get(number) or None
