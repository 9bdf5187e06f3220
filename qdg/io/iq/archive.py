"""Tar and zip files of recordings: SigMF's archives, and the packs that PRETTY sends down."""

from pathlib import Path, PurePosixPath

from qdg.errors import InputError
from qdg.io.iq import containers, ion, raw, sigmf_reader
from qdg.io.iq.capture import MAX_ACQUISITIONS, Capture, RecordingOptions
from qdg.io.iq.names import is_audio, natural_order, parse_name, recorder_of
from qdg.io.iq.samples import ARCHIVE_ERRORS, Archive, ByteSource
from qdg.io.text.decoding import GZIP_MAGIC, blame, check_expansion, gunzipped_head, printable

MAX_ARCHIVE_BYTES = 10**12

_TAR_MAGIC = slice(257, 262)


def is_archive(source: ByteSource) -> bool:
    if source.name.lower().endswith(sigmf_reader.ARCHIVES):
        return True
    head = source.read(0, 4096)
    return (gunzipped_head(head) if head.startswith(GZIP_MAGIC) else head)[_TAR_MAGIC] == b"ustar"


def read_archive(path: Path, options: RecordingOptions) -> list[Capture]:
    # Archives made on macOS hold a hidden twin of each file.
    members = {
        PurePosixPath(source.member_name): source
        for source in sorted(_members(path), key=lambda each: natural_order(each.member_name))
        if not source.name.startswith("._")
    }
    if any(name.name.endswith(sigmf_reader.META) for name in members):
        return sigmf_reader.read_members(members, options)
    sidecars: dict[PurePosixPath, ion.IonFile] = {}
    for name, source in members.items():
        if ion.is_sidecar(source):
            described = ion.read_sidecar(source)
            sidecars |= {name.parent / each.name: each for each in described if each.name}
            sidecars |= {name.with_suffix(""): described[0]} if len(described) == 1 else {}
    captures = []
    for name, source in members.items():
        with blame(source):
            named = parse_name(source.name).sample_type is not None
        twin = sidecars.get(name.with_suffix("")) if named else None
        if sidecar := sidecars.get(name) or twin:
            captures.append(raw.read_described(source, sidecar, options))
        elif named or (
            recorder_of(source.name)
            and not is_audio(source.name)
            and containers.is_container(source)
        ):
            captures.append(raw.read_file(source, options))
    if not captures:
        raise InputError(
            f"{path}: holds no {sigmf_reader.META} file and no file of samples such as .cs16; "
            "unpack any archive that is inside it"
        )
    return captures


def _members(path: Path) -> list[ByteSource]:
    members, total_bytes, packed_bytes = [], 0, path.stat().st_size
    try:
        for member in Archive(path).sources():
            members.append(member)
            total_bytes += member.byte_count
            if len(members) > 2 * MAX_ACQUISITIONS or total_bytes > MAX_ARCHIVE_BYTES:
                raise InputError(
                    f"unpacks to more than the limits of {2 * MAX_ACQUISITIONS:,} files or "
                    f"{MAX_ARCHIVE_BYTES:,} bytes"
                )
            # The size is declared before the member is unpacked, so a bomb costs nothing.
            check_expansion(packed_bytes, total_bytes)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (*ARCHIVE_ERRORS, ValueError) as error:
        cause = printable(str(error).partition("\n")[0].rstrip(":"))
        kind = "SigMF " * path.name.lower().endswith(sigmf_reader.ARCHIVES)
        raise InputError(f"{path}: not a whole {kind}archive ({cause}): copy it again") from None
    return members
