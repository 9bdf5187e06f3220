"""Service 129: capture and compress, or compress kept I/Q again."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial

from qdg.acquisition import Acquisition
from qdg.bins import KeptBins
from qdg.compression.dme import blanked_share
from qdg.compression.pipeline import CompressionSettings, compress, operation_count
from qdg.compression.stft import usual_fft_size
from qdg.sample_statistics import TOLERABLE_CLIPPING, clipped_fraction
from sepp_payload.activity import Activity, StepDone, Steps, Until, work
from sepp_payload.board import Board, Handler
from sepp_payload.failure import CommandError
from sepp_payload.services.parameters import compression_settings, processing_time_s, tune
from sepp_payload.storage.products import Product
from sepp_payload.storage.records import pack_bins

MAX_INSTANTS = 25_000_000
"""Samples on each antenna in one acquisition: 5 s at the full rate, or 200 MB."""


@dataclass(frozen=True)
class _Series:
    count: int
    period_us: int
    duration_s: float
    keep_raw: bool
    settings: CompressionSettings


@dataclass(frozen=True)
class _Compressed:
    bins: KeptBins
    operation_count: int
    raw: Acquisition | None = None
    clipped_fraction: float = 0.0


class AcquisitionService:
    def __init__(self, board: Board) -> None:
        self._board = board

    def handlers(self) -> dict[str, Handler]:
        return {"ACQUIRE": self._acquire, "REPROCESS": self._reprocess}

    def _acquire(self, count: int, period: float, duration: float, keep_raw: str) -> Activity:
        board = self._board
        board.require_mode("standby")
        settings = compression_settings(board.parameters)
        if count > 1 and period < duration:
            raise CommandError("bad_argument", "the period is shorter than the duration")
        _check_duration(duration, board.tuning.sample_rate_hz, settings)
        series = _Series(count, round(period * 1e6), duration, keep_raw == "yes", settings)
        number = self._new_product()
        return Activity(self._acquiring(number, series), "acquiring", None, number, count)

    def _reprocess(self, product: int) -> Activity:
        board = self._board
        board.require_mode("standby")
        original = board.products.choose(product, "raw")
        number = self._new_product(original.number)
        steps = self._reprocessing(original, number, compression_settings(board.parameters))
        return Activity(steps, "processing", original.number, number, original.acquisitions)

    def _new_product(self, *spared: int) -> int:
        self._board.make_room(0, new_products=1, spared=spared)
        return self._board.products.create("bins", self._board.now_us)

    def _acquiring(self, number: int, series: _Series) -> Steps:
        """One acquisition can be captured while the last is processed, and no more than one."""
        board, live = self._board, self._board.ports.radio_is_live
        first_us = free_us = board.now_us
        duration_us = round(series.duration_s * 1e6)
        with self._closing(number):
            if board.applied_tuning != board.tuning:
                yield from tune(board, board.tuning)
            for position in range(series.count):
                start_us = first_us + position * series.period_us
                if free_us > start_us + duration_us:
                    board.counts["overruns"] += 1
                    late_s = (free_us - start_us) / 1e6
                    board.report("OVERRUN", acquisition=position, late_by=late_s)
                else:
                    yield Until(start_us)
                    start_us = board.now_us if live else start_us
                    capture = partial(self._capture, start_us, series)
                    result = yield from work(capture, uses_radio=True)
                    time_s = processing_time_s(board, result.operation_count)
                    free_us = start_us + duration_us + round(time_s * 1e6)
                    yield Until(free_us)
                    self._store(number, position, result, time_s)
                    del result
                    free_us = board.now_us if live else free_us
                yield StepDone(position + 1)

    def _reprocessing(self, original: Product, number: int, settings: CompressionSettings) -> Steps:
        board = self._board
        with self._closing(number):
            for position in range(original.acquisitions):
                start_us = board.now_us
                result = yield from work(partial(self._recompress, original, position, settings))
                time_s = processing_time_s(board, result.operation_count)
                yield Until(start_us + round(time_s * 1e6))
                self._store(number, position, result, time_s)
                yield StepDone(position + 1)

    def _capture(self, start_us: int, series: _Series) -> _Compressed:
        ports = self._board.ports
        acquisition = ports.source.capture(start_us, series.duration_s)
        bins = replace(
            compress(acquisition, series.settings),
            navigation=ports.navigation.fix(acquisition.start_us),
            baseline_ecef=ports.navigation.baseline_ecef(acquisition.start_us),
        )
        return _Compressed(
            bins,
            _operations(acquisition, bins, series.settings),
            acquisition if series.keep_raw else None,
            clipped_fraction(acquisition),
        )

    def _recompress(
        self, original: Product, position: int, settings: CompressionSettings
    ) -> _Compressed:
        products = self._board.products
        acquisition, old = (
            products.raw(original.number, position),
            products.bins(original)[position],
        )
        bins = compress(acquisition, settings)
        bins = replace(bins, navigation=old.navigation, baseline_ecef=old.baseline_ecef)
        return _Compressed(bins, _operations(acquisition, bins, settings))

    def _store(self, number: int, position: int, result: _Compressed, time_s: float) -> None:
        board, record = self._board, pack_bins(result.bins)
        if result.clipped_fraction > TOLERABLE_CLIPPING:
            board.report("CLIPPING", acquisition=position, fraction=result.clipped_fraction)
        if result.bins.navigation is None:
            board.report("NAVIGATION_LOST", acquisition=position)
        board.make_room(len(record) + (result.raw.samples.nbytes if result.raw else 0))
        board.products.append(number, record, result.raw)
        board.report(
            "ACQUIRED",
            product=number,
            acquisition=position,
            bins=len(result.bins),
            processing_time=time_s,
        )

    @contextmanager
    def _closing(self, number: int) -> Iterator[None]:
        """However the command ends, what it has stored stays, and an empty product goes."""
        try:
            yield
        except Exception:
            # Not `finally`: at the process's end the generator is closed after the storage is.
            self._close(number)
            raise
        self._close(number)

    def _close(self, number: int) -> None:
        board = self._board
        if count := board.products.find(number).acquisitions:
            board.report("PRODUCT_STORED", product=number, acquisitions=count)
        else:
            board.products.delete(number)


def _check_duration(duration_s: float, rate_hz: float, settings: CompressionSettings) -> None:
    instants, fft_size = round(duration_s * rate_hz), settings.fft_size or usual_fft_size(rate_hz)
    if not fft_size <= instants <= MAX_INSTANTS:
        raise CommandError(
            "bad_argument",
            f"at this sample rate and FFT size, the duration must be from "
            f"{fft_size / rate_hz:.4g} s to {MAX_INSTANTS / rate_hz:.4g} s",
        )


def _operations(acquisition: Acquisition, bins: KeptBins, settings: CompressionSettings) -> int:
    used = replace(settings, fft_size=bins.grid.fft_size)
    return operation_count(
        len(acquisition.samples), acquisition.channel_count, used, blanked_share(bins)
    )
