"""Service 130: turn products and excerpts into packets, and queue them."""

from collections.abc import Sequence
from functools import partial

from sepp_payload.activity import Activity, Steps, work
from sepp_payload.board import Board, Handler
from sepp_payload.failure import CommandError
from sepp_payload.storage.products import Product
from sepp_protocol.excerpt import IQ_SUBTYPE, MAX_EXCERPT_BYTES, excerpt_packets, excerpt_size
from sepp_protocol.product.envelope import SCIENCE_SUBTYPE
from sepp_protocol.product.packets import MIN_BUDGET_BYTES, encode_product
from sepp_protocol.pus import TM_OVERHEAD_BYTES

_AWAKE = ("standby", "acquiring", "processing")


class DownlinkService:
    def __init__(self, board: Board) -> None:
        self._board = board

    def handlers(self) -> dict[str, Handler]:
        return {
            "DOWNLINK": self._downlink,
            "RESEND": self._resend,
            "CANCEL_DOWNLINK": self._cancel,
            "EXCERPT": self._excerpt,
        }

    def _downlink(self, product: int, budget: int) -> Activity | None:
        board = self._board
        board.require_mode(*_AWAKE)
        if product and board.products.find(product).content == "excerpt":
            self._queue_whole(product)
            return None
        board.tasks.check_room()
        chosen = board.closed_product(product)
        return Activity(self._packing(chosen, product_budget(board, budget)), reads=chosen.number)

    def _packing(self, product: Product, budget_bytes: int | None) -> Steps:
        source_datas = yield from work(partial(science_of, self._board, product, budget_bytes))
        self._queue_whole(product.number, (SCIENCE_SUBTYPE, source_datas), budget_bytes)

    def _queue_whole(
        self,
        number: int,
        fresh: tuple[int, Sequence[bytes]] | None = None,
        budget_bytes: int | None = None,
    ) -> None:
        """Queue every packet from the first, after replacing them with any `fresh` ones."""
        board = self._board
        with board.database.transaction():
            board.science.cancel(number)
            if fresh:
                board.products.replace_packets(number, *fresh)
            sizes = board.products.packet_sizes(number)
            totals = {"product": number, "packets": len(sizes), "bytes": sum(sizes)}
            board.science.add(number, range(len(sizes)), totals, urgent=False)
        board.report("PRODUCT_QUEUED", **totals, budget=budget_bytes or 0)

    def _resend(self, product: int, packets: tuple[int, ...]) -> None:
        board = self._board
        board.require_mode(*_AWAKE)
        number = board.products.choose(product, "packets").number
        sizes, wanted = board.products.packet_sizes(number), sorted(set(packets))
        if wanted[-1] >= len(sizes):
            raise CommandError(
                "bad_argument", f"product {number} has packets 0 to {len(sizes) - 1} only"
            )
        totals = {"product": number, "packets": len(wanted), "bytes": sum(sizes[n] for n in wanted)}
        with board.database.transaction():
            board.science.add(number, wanted, totals, urgent=True)

    def _cancel(self, product: int) -> None:
        self._board.science.cancel(self._board.products.choose(product, "packets").number)

    def _excerpt(self, product: int, acquisition: int, offset: float, duration: float) -> Activity:
        board = self._board
        board.require_mode(*_AWAKE)
        board.tasks.check_room()
        original = board.products.choose(product, "raw")
        if acquisition >= original.acquisitions:
            raise CommandError(
                "bad_argument",
                f"product {original.number} has acquisitions 0 to {original.acquisitions - 1} only",
            )
        steps = self._cutting(original.number, acquisition, offset, duration)
        return Activity(steps, reads=original.number)

    def _cutting(self, original: int, position: int, offset_s: float, duration_s: float) -> Steps:
        board = self._board
        raw = yield from work(partial(board.products.raw, original, position))
        first = round(offset_s * raw.sample_rate_hz)
        span = range(first, first + max(1, round(duration_s * raw.sample_rate_hz)))
        if span.stop > len(raw.samples):
            raise CommandError("bad_argument", f"the acquisition lasts only {raw.duration_s:g} s")
        count, size = excerpt_size(raw, span)
        limit = min(product_budget(board, 0) or MAX_EXCERPT_BYTES, MAX_EXCERPT_BYTES)
        if size > limit:
            remedy = "" if limit == MAX_EXCERPT_BYTES else ", or raise downlink_budget"
            raise CommandError(
                "bad_argument",
                f"the excerpt takes {size:,} bytes, and the limit is {limit:,}: "
                f"shorten its duration{remedy}",
            )
        board.make_room(size - count * TM_OVERHEAD_BYTES, new_products=1)
        number = board.products.create("excerpt", raw.start_us)
        try:
            self._queue_whole(number, (IQ_SUBTYPE, excerpt_packets(raw, span, number)))
        except CommandError:
            board.products.delete(number)
            raise


def product_budget(board: Board, argument: int) -> int | None:
    if 0 < argument < MIN_BUDGET_BYTES:
        raise CommandError("bad_argument", f"the budget must be at least {MIN_BUDGET_BYTES} B")
    return argument or board.parameters["downlink_budget"] or None


def science_of(board: Board, product: Product, budget_bytes: int | None) -> list[bytes]:
    bins = board.products.bins(product)
    return encode_product(bins, product_id=product.number, budget_bytes=budget_bytes)
