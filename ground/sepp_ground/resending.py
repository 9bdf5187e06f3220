"""Asks for lost packets until each product is whole. Any report or request may be lost too."""

from collections.abc import Mapping

from qdg.errors import RunError
from qdg.utc import DAY_US
from sepp_ground.session import Session
from sepp_ground.verification import Stage
from sepp_ground.wording import counted
from sepp_protocol.fields import MAX_NUMBERS
from sepp_protocol.link.client import ContactRule
from sepp_protocol.mission import COMMANDS

# The longest packet takes this long at 800 bit/s.
_QUIET_US = 15_000_000
_LISTED = 8
_CONTACT_WAIT_US = 7 * DAY_US


def resend_missing(session: Session, tries: int) -> None:
    deliveries = session.inbox.deliveries
    _find_unheard_products(session, tries)
    _let_downlink_end(session)
    for _ in range(tries):
        if deliveries.are_whole:
            break
        for product, numbers in deliveries.missing().items():
            for start in range(0, len(numbers), MAX_NUMBERS):
                _request(session, product, numbers[start : start + MAX_NUMBERS])
        _let_downlink_end(session)
    if missing := sum(map(len, deliveries.missing().values())):
        raise RunError(
            f"the products still lack {counted(missing, 'packet')} after "
            f"{counted(tries, 'round')} of RESEND: raise tries="
        )


def _find_unheard_products(session: Session, tries: int) -> None:
    """An outage can swallow a product with its announcements. The catalogue still lists it."""
    inbox, commander, answered = session.inbox, session.commander, False
    for _ in range(tries):
        if inbox.deliveries.product_count >= commander.downlink_count:
            return
        answered |= _send(session, "CATALOGUE", {}, "CATALOGUE") is not Stage.SENT
        while entry := inbox.claim("CATALOGUE_ENTRY", {}, session.now_us):
            if entry.values["state"] != "stored":
                inbox.deliveries.expect_some(entry.values["product"])
    if not answered:
        raise RunError(
            "nothing of a queued product has come down, and CATALOGUE got no answer in "
            f"{counted(tries, 'try', 'tries')}"
        )


def _request(session: Session, product: int, numbers: list[int]) -> None:
    listed = ",".join([*map(str, numbers[:_LISTED]), *["…"] * (len(numbers) > _LISTED)])
    label = f"RESEND product={product} packets={listed}"
    _send(session, "RESEND", {"product": product, "packets": numbers}, label)


def _send(session: Session, name: str, values: Mapping[str, object], label: str) -> Stage:
    commander = session.commander
    request = commander.uplink(COMMANDS[name], values, label)
    # Silence is no failure here: the packets themselves tell whether the request got through.
    commander.await_stage(request, Stage.ACCEPTED, _quiet_us(session))
    session.station.hear_out()
    commander.settle(request)
    if request.failure:
        raise RunError(request.complaint)
    return request.stage


def _quiet_us(session: Session) -> int:
    """Half a second of the wall clock at least, however fast a paced clock runs."""
    return max(_QUIET_US, round(500_000 * (session.station.link.status.speed or 0)))


def _let_downlink_end(session: Session) -> None:
    """Wait until nothing is missing, or science has stopped with a station still in view."""
    station, inbox = session.station, session.inbox

    def is_whole() -> bool:
        return inbox.deliveries.are_whole

    while not is_whole():
        session.wait_for_contact(_CONTACT_WAIT_US)
        received = inbox.deliveries.byte_count
        station.run_until(station.now_us + _quiet_us(session), is_whole)
        if station.in_contact and inbox.deliveries.byte_count == received:
            status, paused = station.link.status, inbox.latest.get("DOWNLINK_PAUSED")
            if not (paused and status.contact_us) or paused.time_us < status.contact_us[0]:
                return
            if status.contact_rule is ContactRule.PERMANENT:
                return
            # This contact's budget is spent, so the rest is queued, and not lost.
            station.run_until(status.contact_us[1])
