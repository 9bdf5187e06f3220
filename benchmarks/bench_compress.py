"""Compression against the transforms that it cannot avoid, and against a plain way to do it."""

from collections.abc import Iterator
from unittest.mock import patch

import numpy as np
import scipy.fft
from scipy.signal import ShortTimeFFT
from scipy.signal.windows import hann

from benchmarks.harness import Row, best_seconds
from benchmarks.skies import narrow_pass_in_three_sizes
from qdg.acquisition import Acquisition
from qdg.bins import KeptBins
from qdg.compression.pipeline import TRANSFORMS, compress
from qdg.jit import thread_count
from sepp_protocol.product.envelope import science_packets
from sepp_protocol.product.packets import encode_product
from sepp_sim.scenario import load_scenario
from sepp_sim.world import World

_FFT_SIZE, _FRAMES = 2**19, 18
_MOST_OVER_TRANSFORMS, _LEAST_OVER_PLAIN, _MOST_FOR_TEN_TIMES = 1.5, 12, 12
_MOST_FOR_A_LONGER_PASS = 11


def _packets(acquisitions: list[KeptBins]) -> list[bytes]:
    return science_packets(encode_product(acquisitions, product_id=1, budget_bytes=None))


def _bins_alone(acquisition: Acquisition) -> list[bytes]:
    with patch.dict(TRANSFORMS, clear=True):
        return _packets([compress(acquisition)])


def _plain(acquisition: Acquisition) -> object:
    stft = ShortTimeFFT(hann(_FFT_SIZE, sym=False), _FFT_SIZE // 2, 1, fft_mode="twosided")
    rear, front = stft.stft(acquisition.as_complex().T, p0=1, p1=1 + _FRAMES)
    noise = np.median(np.abs(rear) ** 2) / np.log(2)
    cross = rear * front.conj()
    return cross[np.abs(cross) > -noise * np.log(1e-3)]


def ten_times_row(
    work: str, usual_s: float, tenfold_s: float, most: int = _MOST_FOR_TEN_TIMES
) -> Row:
    return Row(
        work=work,
        measured=f"{tenfold_s * 1e3:.0f} ms",
        baseline=f"the usual size: {usual_s * 1e3:.0f} ms",
        result=f"{tenfold_s / usual_s:.1f} times",
        target=f"at most {most} times",
        met=tenfold_s <= most * usual_s,
    )


def _acquisition(scenario: str) -> Acquisition:
    world = World(load_scenario(scenario))
    return world.capture(world.planned_starts_us()[13], 1.0)


def _transforms_row(scenario: str) -> Row:
    acquisition = _acquisition(scenario)
    frames = np.resize(acquisition.as_complex(), (2 * _FRAMES, _FFT_SIZE))
    ours_s, transforms_s = best_seconds(
        lambda: _packets([compress(acquisition)]),
        lambda: scipy.fft.fft(frames, workers=thread_count()),
        repeats=9,
    )
    return Row(
        work=f"Compress one full-rate acquisition of `{scenario}`, from int16 to packets",
        measured=f"{ours_s * 1e3:.0f} ms",
        baseline=f"its 36 bare `scipy.fft` transforms: {transforms_s * 1e3:.0f} ms",
        result=f"{ours_s / transforms_s:.2f} times",
        target=f"at most {_MOST_OVER_TRANSFORMS} times",
        met=ours_s <= _MOST_OVER_TRANSFORMS * transforms_s,
    )


def _speed_rows() -> Iterator[Row]:
    yield from map(_transforms_row, ("europe", "jammertest", "bleik"))
    acquisition = _acquisition("bleik")
    ours_s, plain_s = best_seconds(
        lambda: _bins_alone(acquisition), lambda: _plain(acquisition), repeats=3
    )
    yield Row(
        work="The same for its STFT bins alone, with no further transform",
        measured=f"{ours_s * 1e3:.0f} ms",
        baseline=f"`ShortTimeFFT`, a median and a threshold: {plain_s * 1e3:.0f} ms",
        result=f"{plain_s / ours_s:.1f} times faster",
        target=f"at least {_LEAST_OVER_PLAIN} times faster",
        met=plain_s >= _LEAST_OVER_PLAIN * ours_s,
    )


def _scaling_rows() -> Iterator[Row]:
    usual, longer, denser = narrow_pass_in_three_sizes()
    usual_s, longer_s, denser_s = best_seconds(
        lambda: _packets(usual), lambda: _packets(longer), lambda: _packets(denser)
    )
    yield ten_times_row(
        "Pack ten times the acquisitions", usual_s, longer_s, _MOST_FOR_A_LONGER_PASS
    )
    yield ten_times_row("Pack ten times the bins", usual_s, denser_s)


def rows() -> Iterator[Row]:
    yield from _speed_rows()
    yield from _scaling_rows()
