"""Reads a packet file, and accounts for every byte of it."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from qdg.errors import InputError, warn
from qdg.io.iq.discovery import Finder
from qdg.io.text.decoding import blame, read_bytes
from qdg.io.unread import HEAD_BYTES, refuse_if_unread
from sepp_ground.assembly import Product, assemble
from sepp_ground.packet_exports import BARE, unwrap
from sepp_protocol.framing import Frame, FrameKind, split_frames
from sepp_protocol.pus import APID, SEQUENCE_MODULUS, apid_of, is_idle, sequence_count_of

MAX_FILE_BYTES = 500_000_000
SUFFIX = ".tlm"

_SUFFIXES = tuple(s + gz for s in (SUFFIX, ".kss", ".kiss", ".hex") for gz in ("", ".gz"))
_TELECOMMAND_BIT = 0x10


@dataclass(frozen=True, eq=False)
class PacketFile:
    name: str
    frames: Sequence[Frame]
    form: str = BARE
    """How the packets were wrapped. The frames hold what is inside."""

    @classmethod
    def read(cls, path: Path) -> "PacketFile":
        form, data = unwrap(read_bytes(path, MAX_FILE_BYTES))
        return cls(str(path), list(split_frames(data)), form)

    @property
    def packets(self) -> list[bytes]:
        """Our sound packets, with any repeats."""
        return [frame.data for frame in self.frames if frame.kind is FrameKind.PACKET]

    @property
    def flaws(self) -> list[Frame]:
        """The stretches that are no one's packets."""
        return [f for f in self.frames if f.kind not in (FrameKind.PACKET, FrameKind.FOREIGN)]

    @property
    def foreign_apids(self) -> dict[int, int]:
        """How many packets each APID of another mission has."""
        foreign = (frame for frame in self.frames if frame.kind is FrameKind.FOREIGN)
        apids = Counter(frame.apid for frame in foreign if not is_idle(frame.data))
        return dict(sorted(apids.items()))

    @property
    def is_mostly_packets(self) -> bool:
        """In a large file of anything else, a few headers chain by chance."""
        lost_bytes = sum(len(frame.data) for frame in self.flaws)
        return bool(self.packets) or 2 * lost_bytes < sum(len(f.data) for f in self.frames)

    def missing_counts(self) -> list[tuple[int, int]]:
        """The first and last sequence count of each gap in our telemetry."""
        counts: list[int] = []
        for packet in self.packets:
            # Telecommands and time reports have counters of their own.
            if not packet[0] & _TELECOMMAND_BIT and apid_of(packet) == APID:
                count = sequence_count_of(packet)
                # The counter wraps, so each count is taken as the one nearest the last.
                turns = round((counts[-1] - count) / SEQUENCE_MODULUS) if counts else 0
                counts.append(count + turns * SEQUENCE_MODULUS)
        seen = sorted(set(counts))
        return [
            ((before + 1) % SEQUENCE_MODULUS, (after - 1) % SEQUENCE_MODULUS)
            for before, after in pairwise(seen)
            if after - before > 1
        ]

    def products(self) -> list[Product]:
        with blame(self.name):
            return assemble(self.packets)

    def refusal(self) -> InputError:
        """What to say of a file that holds no packet of ours."""
        with blame(self.name):
            refuse_if_unread(b"".join(frame.data[:HEAD_BYTES] for frame in self.frames[:1000]))
        if not self.frames:
            cause = "is empty; check that it was copied whole"
        elif self.is_mostly_packets and self.foreign_apids:
            apids = ", ".join(map(str, list(self.foreign_apids)[:10]))
            cause = f"holds only another mission's packets (APID {apids}); give this payload's"
        elif self.form != BARE:
            cause = f"holds {self.form}, but no packet of this payload in them; check the export"
        else:
            cause = (
                "holds no sound packet, and is no recording of a known kind. "
                "If it holds raw samples, add --format, --rate, --center and --start"
            )
        return InputError(f"{self.name}: {cause}")


def has_packet_suffix(path: Path) -> bool:
    return path.name.lower().endswith(_SUFFIXES) and not path.name.startswith(".")


def packet_files(path: Path, finder: Finder) -> list[Path]:
    """The packet files that a path stands for: none, if it is a recording."""
    if path.is_dir():
        return [] if finder.recognises(path) else sorted(filter(has_packet_suffix, path.iterdir()))
    return [path] if has_packet_suffix(path) or not finder.recognises(path) else []


def read_products(paths: Iterable[Path]) -> list[Product]:
    """The products in some files, which may each hold a part of one. Losses draw a warning."""
    files = [PacketFile.read(path) for path in paths]
    for file in files:
        if not file.packets:
            raise file.refusal()
        if lost_bytes := sum(len(frame.data) for frame in file.flaws):
            warn(
                f"{file.name}: {lost_bytes:,} bytes are damaged or are not packets, and are left "
                "out; `sepp inspect` lists them"
            )
    with blame(", ".join(file.name for file in files)):
        if not (products := assemble(packet for file in files for packet in file.packets)):
            raise InputError(
                "holds telemetry, but no science product; `sepp inspect` lists what it holds"
            )
    for product in products:
        if product.missing:
            warn(
                f"product {product.product_id} lacks {len(product.missing)} of its "
                f"{product.packet_count} packets; the others are used"
            )
    return products
