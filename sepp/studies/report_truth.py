"""What only `sepp` can tell a report: the simulator's truth, and what a session knows."""

from collections.abc import Sequence

from qdg.emitter import Emitter
from qdg.utc import parse_utc_us
from sepp.studies.scoring import score
from sepp_ground.assembly import assemble
from sepp_ground.geolocation import Located
from sepp_ground.report.content import Truth
from sepp_ground.session import Session
from sepp_sim.world import TrueEmitter, World


def truth_when_heard(world: World, fixes: Sequence[Emitter]) -> list[TrueEmitter]:
    """The emitters, with each one that moves where it was when its strongest fix was heard."""
    truths = world.truth()
    if any(truth.track for truth in truths):
        for fix in reversed(fixes):
            for at, outcome in enumerate(score(_truth_during(world, fix), [fix])[0]):
                truths[at] = outcome.truth if outcome.fix else truths[at]
    return truths


def compared(
    world: World, fixes: Sequence[Emitter], onboard: Sequence[Emitter] = ()
) -> list[Truth]:
    """`onboard` holds the payload's fixes, for the emitters that have none among `fixes`."""
    outcomes, spare = score(truth_when_heard(world, fixes), fixes)
    aboards = score(truth_when_heard(world, onboard), onboard)[0]
    further: list[list[int]] = [[] for _ in outcomes]
    for fix in spare:
        for at, outcome in enumerate(score(_truth_during(world, fix), [fix])[0]):
            further[at] += [fixes.index(fix)] if outcome.fix else []
    return [
        Truth(
            outcome.truth.name,
            outcome.truth.lat_deg,
            outcome.truth.lon_deg,
            None if outcome.fix is None else fixes.index(outcome.fix),
            outcome.as_reported.miss_m,
            outcome.as_reported.held,
            outcome.miss_m if outcome.on_mirror else None,
            further[at],
            aboard.as_reported.miss_m if aboard.fix and not outcome.fix else None,
        )
        for at, (outcome, aboard) in enumerate(zip(outcomes, aboards, strict=True))
    ]


def located_budget_bytes(session: Session, located: Located | None) -> int | None:
    """The sum of the budgets of each satellite's latest product, if those were located."""
    budget_bytes, sent_bytes = [], 0
    for each in session.formation:
        deliveries = each.inbox.deliveries
        if number := deliveries.latest_product:
            sent_bytes += sum(part.byte_count for part in assemble(deliveries.science(number)))
            budget_bytes.append(deliveries.budgets_bytes.get(number, 0))
    if not located or located.downlink_bytes != sent_bytes or not all(budget_bytes):
        return None
    return sum(budget_bytes) or None


def _truth_during(world: World, fix: Emitter) -> list[TrueEmitter]:
    if not (fix.first_heard and fix.last_heard):
        return world.truth()
    return world.truth((parse_utc_us(fix.first_heard) + parse_utc_us(fix.last_heard)) // 2)
