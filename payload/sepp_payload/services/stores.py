"""Service 15's packet store, and the catalogue and deletion of products."""

from sepp_payload.board import Board, Handler
from sepp_payload.failure import CommandError


class StoreService:
    def __init__(self, board: Board) -> None:
        self._board = board

    def handlers(self) -> dict[str, Handler]:
        return {
            "LOG_RETRIEVE": self._retrieve,
            "LOG_DELETE": lambda before: self._board.log.delete(before),
            "LOG_REPORT": self._summarise,
            "LOG_ABORT": self._board.log.stop_retrieval,
            "CATALOGUE": self._catalogue,
            "DELETE": self._delete,
        }

    def _retrieve(self, start: int, end: int) -> None:
        if end < start:
            raise CommandError("bad_argument", "the end lies before the start")
        self._board.log.start_retrieval(start, end)

    def _summarise(self) -> None:
        oldest_us, newest_us, count = self._board.log.summary()
        self._board.report("LOG_SUMMARY", oldest=oldest_us, newest=newest_us, packets=count)

    def _catalogue(self) -> None:
        queued = self._board.science.products()
        for product in self._board.products.catalogue():
            at_rest = "sent" if product.sent else "stored"
            self._board.report(
                "CATALOGUE_ENTRY",
                product=product.number,
                content=product.content,
                start=product.start_us,
                acquisitions=product.acquisitions,
                size=product.size,
                has_raw=product.raw_size > 0,
                state="queued" if product.number in queued else at_rest,
            )

    def _delete(self, product: int, part: str) -> None:
        products = self._board.products
        if products.find(product).number in self._board.products_in_use:
            raise CommandError("wrong_mode", f"product {product} is in use: wait, or ABORT")
        if part == "raw":
            products.delete_raw(product)
        else:
            products.delete(product)
