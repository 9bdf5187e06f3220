"""What a science packet says of each acquisition that it touches: time, tuning and navigation."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from qdg.bins import KeptBins, Kind, StftGrid
from qdg.compression.stft import MAX_FFT_SIZE, MIN_FFT_SIZE
from qdg.errors import InputError
from qdg.receiver import NavigationFix, Vector
from sepp_protocol.product.bits import BitReader, BitWriter, malformed

VERSION = 3

_KINDS = (Kind.CROSS, Kind.PAIR, Kind.SINGLE)
_ALONG_STEP_M = 16.0
_NAVIGATION_GAP_US = 95_000_000
"""The ground propagates the orbit between state vectors."""
_POSITION_STEP_M, _POSITION_LOW_BITS = 0.25, 24
_VELOCITY_STEP_M_S, _VELOCITY_LOW_BITS = 0.002, 21
_BASELINE_CODES = {1: (256, 3), 2: (4096, 2), 3: (4096, 2)}
"""By version: steps in a unit vector, and the low bits of their code."""
_MAX_TIME_US = 2**32 * 1_000_000


@dataclass(frozen=True)
class Section:
    ordinal: int
    """The acquisition's place in its product."""
    grid: StftGrid
    kind: Kind
    timing_sigma_s: float
    navigation: NavigationFix | None
    baseline_ecef: Vector | None

    @classmethod
    def of(cls, ordinal: int, bins: KeptBins) -> Self:
        section = cls(
            ordinal, bins.grid, bins.kind, bins.timing_sigma_s, bins.navigation, bins.baseline_ecef
        )
        if fault := section.fault():
            raise InputError(f"acquisition {ordinal} cannot go into a product: its {fault}")
        return section

    def fault(self) -> str | None:
        """What lies outside the format's limits, if anything."""
        grid = self.grid
        limits: list[tuple[str, float, float, float]] = [
            ("start in µs since 1970", grid.start_us, 0, _MAX_TIME_US),
            ("sample rate in Hz", grid.sample_rate_hz, 1, 1e10),
            ("centre frequency in Hz", grid.center_hz, 0, 1e12),
            ("FFT size", grid.fft_size, MIN_FFT_SIZE, MAX_FFT_SIZE),
            ("frame count", grid.frame_count, 1, 2**24),
            ("timing sigma in s", self.timing_sigma_s, 0, 1e6),
        ]
        if fix := self.navigation:
            limits += [
                ("navigation time in µs since 1970", fix.time_us, 0, _MAX_TIME_US),
                ("distance from the Earth's centre in m", math.hypot(*fix.position_ecef_m), 0, 1e9),
                ("speed in m/s", math.hypot(*fix.velocity_ecef_m_s), 0, 1e6),
                ("navigation sigma in m", fix.sigma_m, 0, 1e7),
                ("along-track sigma in m", fix.along_sigma_m, 0, 1e8),
            ]
        if self.baseline_ecef is not None:
            limits.append(
                ("baseline direction's length", math.hypot(*self.baseline_ecef), 0.9, 1.1)
            )
        for name, value, least, most in limits:
            if not least <= value <= most:
                return f"{name} is {value:g}, outside {least:g} to {most:g}"
        return "FFT size is no power of two" if grid.fft_size & (grid.fft_size - 1) else None


class _Context:
    """What the earlier sections of a packet lead both ends to expect of the next."""

    def __init__(self, version: int) -> None:
        self.version = version
        self.ordinal = -1
        self.start_us = 0
        self.period_us = 0
        self.timing_sigma_ns = 0
        self.baseline_steps = [0, 0, 0]
        self.baseline_turn = [0, 0, 0]
        self.baseline_ordinal = -1

    def expected_start_us(self, ordinal: int) -> int:
        return self.start_us + self.period_us * (ordinal - self.ordinal)

    def expected_baseline(self, ordinal: int) -> list[int]:
        span = ordinal - self.baseline_ordinal
        return [a + b * span for a, b in zip(self.baseline_steps, self.baseline_turn, strict=True)]

    def turn_to(self, ordinal: int, steps: list[int]) -> None:
        if self.version > 1 and self.baseline_ordinal >= 0:
            span = ordinal - self.baseline_ordinal
            moves = zip(steps, self.baseline_steps, strict=True)
            self.baseline_turn = [(new - old) // span for new, old in moves]
        self.baseline_ordinal, self.baseline_steps = ordinal, steps

    def advance(self, ordinal: int, start_us: int) -> None:
        if self.ordinal >= 0:
            self.period_us = (start_us - self.start_us) // (ordinal - self.ordinal)
        self.ordinal, self.start_us = ordinal, start_us


def pack_sections(out: BitWriter, sections: Sequence[Section], bin_counts: Sequence[int]) -> None:
    """Sections in rising order of ordinal, each with the number of its bins in this packet."""
    context = _Context(VERSION)
    setup: tuple[object, ...] = ()
    navigated_us: int | None = None
    out.unsigned(len(sections))
    for section, bin_count in zip(sections, bin_counts, strict=True):
        grid, fix = section.grid, section.navigation
        out.unsigned(section.ordinal - context.ordinal - 1)
        out.signed(grid.start_us - context.expected_start_us(section.ordinal))
        context.advance(section.ordinal, grid.start_us)
        before = setup
        setup = (section.kind, grid.sample_rate_hz, grid.center_hz, grid.fft_size, grid.frame_count)
        if out.flag(setup != before):
            out.bits(_KINDS.index(section.kind), 2)
            out.real(grid.sample_rate_hz)
            out.real(grid.center_hz)
            out.bits(grid.fft_size.bit_length() - 1, 5)
            out.unsigned(grid.frame_count)
        timing_sigma_ns = round(section.timing_sigma_s * 1e9)
        out.signed(timing_sigma_ns - context.timing_sigma_ns)
        context.timing_sigma_ns = timing_sigma_ns
        due = navigated_us is None or abs(grid.start_us - navigated_us) >= _NAVIGATION_GAP_US
        if out.flag(due and fix is not None) and fix:
            _pack_fix(out, fix, grid.start_us)
            navigated_us = grid.start_us
        if out.flag(section.baseline_ecef is not None) and section.baseline_ecef is not None:
            _pack_baseline(out, context, section.baseline_ecef)
        out.unsigned(bin_count, 4)


def unpack_sections(source: BitReader, version: int) -> tuple[list[Section], list[int]]:
    """The sections and their bin counts."""
    context = _Context(version)
    sections: list[Section] = []
    bin_counts = []
    for _ in range(source.unsigned()):
        ordinal = context.ordinal + 1 + source.unsigned()
        start_us = context.expected_start_us(ordinal) + source.signed()
        context.advance(ordinal, start_us)
        if source.flag():
            if (kind_code := source.bits(2)) >= len(_KINDS):
                raise malformed("it names an unknown kind")
            kind, rate_hz, center_hz = _KINDS[kind_code], source.real(), source.real()
            grid = StftGrid(start_us, rate_hz, center_hz, 1 << source.bits(5), source.unsigned())
        elif sections:
            kind, grid = sections[-1].kind, replace(sections[-1].grid, start_us=start_us)
        else:
            raise malformed("its first section has no tuning")
        context.timing_sigma_ns += source.signed()
        fix = _unpack_fix(source, start_us) if source.flag() else None
        baseline = _unpack_baseline(source, context) if source.flag() else None
        sections.append(Section(ordinal, grid, kind, context.timing_sigma_ns / 1e9, fix, baseline))
        if fault := sections[-1].fault():
            raise malformed(f"a section's {fault}")
        bin_counts.append(source.unsigned(4))
    return sections, bin_counts


def _pack_fix(out: BitWriter, fix: NavigationFix, start_us: int) -> None:
    out.signed(fix.time_us - start_us)
    for metres in fix.position_ecef_m:
        out.signed(round(metres / _POSITION_STEP_M), _POSITION_LOW_BITS)
    for speed in fix.velocity_ecef_m_s:
        out.signed(round(speed / _VELOCITY_STEP_M_S), _VELOCITY_LOW_BITS)
    out.unsigned(math.ceil(fix.sigma_m / _POSITION_STEP_M), 5)
    out.unsigned(math.ceil(fix.along_sigma_m / _ALONG_STEP_M))


def _unpack_fix(source: BitReader, start_us: int) -> NavigationFix:
    time_us = start_us + source.signed()
    x, y, z = (source.signed(_POSITION_LOW_BITS) * _POSITION_STEP_M for _ in range(3))
    vx, vy, vz = (source.signed(_VELOCITY_LOW_BITS) * _VELOCITY_STEP_M_S for _ in range(3))
    sigma_m = source.unsigned(5) * _POSITION_STEP_M
    return NavigationFix(
        time_us, (x, y, z), (vx, vy, vz), sigma_m, source.unsigned() * _ALONG_STEP_M
    )


def _pack_baseline(out: BitWriter, context: _Context, baseline_ecef: Vector) -> None:
    scale, low_bits = _BASELINE_CODES[context.version]
    steps = [round(part * scale) for part in baseline_ecef]
    for step, expected in zip(steps, context.expected_baseline(context.ordinal), strict=True):
        out.signed(step - expected, low_bits)
    context.turn_to(context.ordinal, steps)


def _unpack_baseline(source: BitReader, context: _Context) -> Vector:
    _, low_bits = _BASELINE_CODES[context.version]
    x, y, z = (
        step + source.signed(low_bits) for step in context.expected_baseline(context.ordinal)
    )
    context.turn_to(context.ordinal, [x, y, z])
    length = math.hypot(x, y, z) or 1.0
    return x / length, y / length, z / length
