"""Finds the files of a recording, and hands each to its reader."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from qdg.errors import InputError, warn
from qdg.io.iq import archive, containers, ion, names, raw, sigmf_reader
from qdg.io.iq.capture import MAX_ACQUISITIONS, Capture, RecordingOptions
from qdg.io.iq.names import natural_order
from qdg.io.iq.samples import ByteSource, SampleType
from qdg.io.iq.sigmf_reader import ARCHIVES, COLLECTION, DATA, META
from qdg.io.text.decoding import blame

MAX_FOLDER_DEPTH = 2

_BARE_SUFFIXES = (".dat", ".bin", ".raw", ".iq")


class _Folder:
    """One folder's listing and sidecars, each read once."""

    def __init__(self, path: Path) -> None:
        self.path = path

    @cached_property
    def entries(self) -> list[Path]:
        try:
            visible = [path for path in self.path.iterdir() if not path.name.startswith(".")]
        except OSError as error:
            raise InputError(f"{self.path}: {error.strerror}; check the path") from None
        if len(visible) > 2 * MAX_ACQUISITIONS:
            raise InputError(f"{self.path}: more than the limit of {2 * MAX_ACQUISITIONS:,} files")
        return sorted(visible, key=lambda path: natural_order(path.name))

    @cached_property
    def files(self) -> list[Path]:
        return [path for path in self.entries if path.is_file()]

    @cached_property
    def sidecars(self) -> list[Path]:
        return [path for path in self.files if _is_sidecar(path)]

    @cached_property
    def _by_stem(self) -> dict[str, list[Path]]:
        by_stem: dict[str, list[Path]] = {}
        for path in self.files:
            by_stem.setdefault(_unpacked(path).stem, []).append(path)
        return by_stem

    def described_by(self, sidecar: Path) -> list[tuple[Path, ion.IonFile]]:
        """The data files of a sidecar. Where the two were renamed together, the stem decides."""
        described = ion.read_sidecar(ByteSource.of(sidecar))
        stem = _unpacked(sidecar).stem
        twins = [path for path in self._by_stem.get(stem, []) if _may_hold_samples(path)]
        named = [(self.path / (item.name or stem), item) for item in described]
        if len(named) == len(twins) == 1:
            return [(twins[0], described[0])]
        return named

    def description_of(self, path: Path) -> ion.IonFile | None:
        """What a sidecar says of a data file: one of the same stem, or else one that names it."""
        twins = self._by_stem.get(path.stem, []) + self._by_stem.get(path.name, [])
        own = [twin for twin in twins if _unpacked(twin).suffix.lower() in ion.SUFFIXES]
        for sidecar in own:
            for data, description in self.described_by(sidecar):
                if data.name == path.name:
                    return description
        return self._named.get(path.name)

    @cached_property
    def _named(self) -> dict[str, ion.IonFile]:
        """Descriptions in the sidecars that share no stem with a data file."""
        return {
            data.name: description
            for sidecar in self.sidecars
            if not any(map(_may_hold_samples, self._by_stem[_unpacked(sidecar).stem]))
            for data, description in self.described_by(sidecar)
        }


class Finder:
    """Turns paths into captures. A file that is reached twice is read once."""

    def __init__(self, options: RecordingOptions) -> None:
        self._options = options
        self._folders: dict[Path, _Folder] = {}
        self._seen: set[Path] = set()

    def recognises(self, path: Path) -> bool:
        """Whether a file is part of a recording, or a folder holds one at its top level."""
        if path.is_dir():
            return bool(self._recording_files(path, 0))
        ByteSource.of(path := _completed(path))
        if self._options.sample_format or self._announces_itself(path) or _has_header(path):
            return True
        described = self._folder(path.parent).description_of(path)
        return bool(described) or _metadata_of(path) is not None

    def captures(self, paths: Iterable[Path]) -> Iterator[Capture]:
        """In the order of the paths, and of the names within a folder."""
        for path in paths:
            if not path.is_dir():
                ByteSource.of(path := _completed(path))
                yield from self._read(path)
                continue
            if not (files := self._recording_files(path, MAX_FOLDER_DEPTH)):
                raise InputError(
                    f"{path}: holds no recording: no SigMF, ION sidecar, WAV, .sdriq, .npy, .cs16, "
                    ".cs8, .cu8 or .cf32 file. For other raw files, add --format"
                )
            for file in files:
                yield from self._read(file)

    def _folder(self, path: Path) -> _Folder:
        return self._folders.setdefault(path, _Folder(path))

    def _announces_itself(self, path: Path) -> bool:
        return (
            path.name.lower().endswith((META, f"{META}.gz", DATA, COLLECTION, *ARCHIVES))
            or SampleType.named(path.suffix[1:]) is not None
            or (path.suffix.lower() in _BARE_SUFFIXES and self._options.sample_format is not None)
            or _is_sidecar(path)
            or _is_recorders_own(path)
        )

    def _recording_files(self, path: Path, depth: int) -> list[Path]:
        """Metadata comes first, since it claims data files and sets the order of the antennas."""
        folder = self._folder(path)
        files = [file for file in folder.files if self._announces_itself(file)]
        if not files and not any(file.suffix == ".tlm" for file in folder.files):
            # Beside other recordings or packets, a stray array or archive is not one of them.
            files = [f for f in folder.files if not names.is_audio(f.name) and _has_header(f)]
        if files or not depth:
            return sorted(files, key=_precedence)
        inner = [entry for entry in folder.entries if entry.is_dir()]
        return [file for entry in inner for file in self._recording_files(entry, depth - 1)]

    def _is_new(self, path: Path) -> bool:
        count = len(self._seen)
        self._seen.add(_identity(path))
        return len(self._seen) > count

    def _read(self, path: Path) -> Iterator[Capture]:
        if not self._is_new(path):
            return
        name, folder = _unpacked(path).name.lower(), self._folder(path.parent)
        source = ByteSource.of(path)
        if name.endswith(COLLECTION):
            for antenna, member in enumerate(sigmf_reader.collection_members(source)):
                # An unpacked archive keeps each recording in a folder of its own.
                nested = path.parent / member.removesuffix(META) / member
                captures = self._read(nested if nested.is_file() else path.parent / member)
                yield from (replace(capture, antenna=antenna) for capture in captures)
        elif name.endswith(META):
            pair = sigmf_reader.read_pair(path, self._options)
            self._seen.update(_identity(capture.source.path) for capture in pair)
            yield from pair
        elif archive.is_archive(source):
            yield from archive.read_archive(path, self._options)
        elif metadata := _metadata_of(path):
            yield from self._read(metadata)
        elif name.endswith(DATA) and self._options.sample_format is None:
            warn(f"{path}: has no {META} file beside it, and is left out")
        elif name.endswith(ion.SUFFIXES):
            for data, description in folder.described_by(path):
                if not data.is_file():
                    raise InputError(
                        f"{path}: describes {data.name}, which is missing: put it beside this"
                    )
                if self._is_new(data):
                    yield raw.read_described(ByteSource.of(data), description, self._options)
        elif found := folder.description_of(path):
            yield raw.read_described(source, found, self._options)
        else:
            yield raw.read_file(source, self._options)


def _unpacked(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() == ".gz" else path


def _metadata_of(path: Path) -> Path | None:
    return next(filter(Path.is_file, map(path.with_suffix, (META, f"{META}.gz"))), None)


def _is_sidecar(path: Path) -> bool:
    return _unpacked(path).name.lower().endswith(ion.SUFFIXES) and ion.is_sidecar(
        ByteSource.of(path)
    )


def _has_header(path: Path) -> bool:
    return containers.is_container(source := ByteSource.of(path)) or archive.is_archive(source)


def _is_recorders_own(path: Path) -> bool:
    """Whether it has a recorder's name, and is not the log or the audio that shares that name."""
    if names.recorder_of(path.name) is None or names.is_audio(path.name):
        return False
    with blame(path):
        typed = names.parse_name(path.name).sample_type is not None
    return typed or _has_header(path)


def _completed(path: Path) -> Path:
    """SigMF's own tools name a recording without its suffix."""
    metadata = Path(f"{path}{META}")
    return metadata if not path.exists() and metadata.is_file() else path


def _identity(path: Path) -> Path:
    """A link under another name is another file, since the name may give its time."""
    return path.parent.resolve() / path.name


def _may_hold_samples(path: Path) -> bool:
    return path.suffix.lower() in _BARE_SUFFIXES or SampleType.named(path.suffix[1:]) is not None


def _precedence(path: Path) -> int:
    suffix = _unpacked(path).suffix.lower()
    return (
        0 if suffix == COLLECTION else 1 if suffix == META else 2 if suffix in ion.SUFFIXES else 3
    )
