"""Which packets of each product have come down, and which are still owed."""

from dataclasses import dataclass, field

from sepp_protocol.mission import Report
from sepp_protocol.product.packets import decode_science

_ANNOUNCEMENTS = ("PRODUCT_QUEUED", "PRODUCT_SENT")


@dataclass
class _Delivery:
    count: int
    digest: int | None = None
    numbers: set[int] = field(default_factory=set)
    science: list[bytes] = field(default_factory=list)


class Deliveries:
    """A product that is packed anew, under another budget, replaces its earlier packets."""

    def __init__(self) -> None:
        self._by_product: dict[int, _Delivery] = {}
        self.latest_product: int | None = None
        """The product of bins that last began to come down."""
        self.iq: list[Report] = []
        self.byte_count = 0
        self.budgets_bytes: dict[int, int] = {}
        """What each product was last fitted to, as announced. Zero is no limit."""
        self._announced_us = 0

    def take(self, report: Report, packet: bytes) -> None:
        """Raises `InputError` for science data that cannot be read."""
        values = report.values
        if report.name == "SCIENCE":
            part = decode_science(values["data"])
            delivery = self._by_product.get(part.product_id)
            if delivery is None or delivery.digest != part.digest:
                delivery = self._by_product[part.product_id] = _Delivery(part.count, part.digest)
                self.latest_product = part.product_id
            delivery.numbers.add(part.number)
            delivery.science.append(packet)
            self.byte_count += len(packet)
        elif report.name == "IQ":
            self._expect(values["product"], values["packets"]).numbers.add(values["number"])
            self.iq.append(report)
            self.byte_count += len(packet)
        # The packet store may send an announcement again, long after a newer one.
        elif report.name in _ANNOUNCEMENTS and report.time_us >= self._announced_us:
            self._announced_us = report.time_us
            self._expect(values["product"], values["packets"])
            if "budget" in values:
                self.budgets_bytes[values["product"]] = values["budget"]

    def science(self, product: int) -> list[bytes]:
        return self._by_product[product].science if product in self._by_product else []

    @property
    def products_of_bins(self) -> list[int]:
        """Those of which at least one packet has come."""
        return [product for product, each in self._by_product.items() if each.science]

    @property
    def product_count(self) -> int:
        return len(self._by_product)

    def expect_some(self, product: int) -> None:
        """Of a product not yet heard of, the first packet is owed. It tells how many there are."""
        self._by_product.setdefault(product, _Delivery(1))

    @property
    def are_whole(self) -> bool:
        return all(len(each.numbers) >= each.count for each in self._by_product.values())

    def missing(self) -> dict[int, list[int]]:
        """Packet numbers, for each product that was announced or begun and is not whole."""
        owed = {
            product: sorted(set(range(delivery.count)) - delivery.numbers)
            for product, delivery in self._by_product.items()
        }
        return {product: numbers for product, numbers in owed.items() if numbers}

    def _expect(self, product: int, count: int) -> _Delivery:
        if product not in self._by_product or self._by_product[product].count != count:
            self._by_product[product] = _Delivery(count)
        return self._by_product[product]
