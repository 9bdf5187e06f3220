"""The loops that touch every sample.

A block of samples is held as planes: the float32 rows I0, Q0, I1 and Q1. A cubic is four
coefficients in the sample's index within its block, lowest power first.
"""

import numpy as np
from numpy.typing import NDArray

from qdg.arrays import Complexes64, Floats, Floats32, Integers
from qdg.jit import kernel


@kernel
def _scrambled(key: np.uint64, counter: int) -> np.uint64:
    """The SplitMix64 generator's output at any position."""
    bits = key + np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@kernel
def fill_bits(bits: NDArray[np.uint64], key: np.uint64, first: int) -> None:
    """The stream's words from position `first` on."""
    for index in range(len(bits)):
        bits[index] = _scrambled(key, first + index)


@kernel
def fill_rows(bits: NDArray[np.uint64], key: np.uint64, first_row: int, first: int) -> None:
    """As `fill_bits`, with a stream of its own for each row."""
    for row in range(len(bits)):
        fill_bits(bits[row], _scrambled(key, first_row + row), first)


@kernel
def look_up(values: Floats32, table: Floats32, indices: NDArray[np.uint16]) -> None:
    for index in range(len(values)):
        values[index] = table[indices[index]]


@kernel
def _cubic(coefficients: tuple[float, float, float, float], index: int) -> float:
    x = np.float64(np.int32(index))
    c0, c1, c2, c3 = coefficients
    return c0 + x * (c1 + x * (c2 + x * c3))


@kernel
def _phasor(cycles: float) -> tuple[np.float32, np.float32]:
    """Cosine and sine to 1e-6, from half-angle series: unlike libm's, they vectorise."""
    f = np.float32
    x = f(cycles - np.floor(cycles + 0.5)) * f(np.pi)
    y = x * x
    tail = f(1 / 362880) - y * f(1 / 39916800)
    sine = x * (f(1) - y * (f(1 / 6) - y * (f(1 / 120) - y * (f(1 / 5040) - y * tail))))
    tail = f(1 / 40320) - y * (f(1 / 3628800) - y * f(1 / 479001600))
    cosine = f(1) - y * (f(1 / 2) - y * (f(1 / 24) - y * (f(1 / 720) - y * tail)))
    return cosine * cosine - sine * sine, f(2) * sine * cosine


@kernel
def modulate(wave: Floats32, cycles: Floats, envelope: Complexes64) -> None:
    """Rows I and Q of the envelope on a carrier whose phase is the cubic `cycles`."""
    phase = (cycles[0], cycles[1], cycles[2], cycles[3])
    in_phase, quadrature = wave[0], wave[1]
    for index in range(len(in_phase)):
        cosine, sine = _phasor(_cubic(phase, index))
        value = envelope[index]
        in_phase[index] = value.real * cosine - value.imag * sine
        quadrature[index] = value.real * sine + value.imag * cosine


@kernel
def add_wave(planes: Floats32, wave: Floats32, gains: Complexes64) -> None:
    """Add the wave to each channel, under a gain that runs from gains[0] to gains[1]."""
    for channel in range(len(planes) // 2):
        first, last = gains[0, channel], gains[1, channel]
        _add_real_part(planes[2 * channel], wave[0], wave[1], first, last)
        # The imaginary part is the real part a quarter turn back.
        turn = np.complex64(-1j)
        _add_real_part(planes[2 * channel + 1], wave[0], wave[1], first * turn, last * turn)


@kernel
def _add_real_part(
    total: Floats32, in_phase: Floats32, quadrature: Floats32, first: complex, last: complex
) -> None:
    real, imag = np.float32(first.real), np.float32(first.imag)
    real_step = np.float32((last.real - first.real) / len(total))
    imag_step = np.float32((last.imag - first.imag) / len(total))
    for index in range(len(total)):
        x = np.float32(np.int32(index))
        total[index] += (real + x * real_step) * in_phase[index] - (
            imag + x * imag_step
        ) * quadrature[index]


@kernel
def digitise(samples: NDArray[np.int16], planes: Floats32, scales: Floats32, limit: float) -> None:
    """Scale, saturate at -limit - 1 and limit, round, and interleave into flat samples."""
    high, low = np.float32(limit), np.float32(-limit - 1)
    count = len(samples) // len(planes)
    for row in range(len(planes)):
        plane, scale = planes[row], scales[row]
        for index in range(count):
            value = plane[index] * scale
            value = value if value < high else high
            plane[index] = np.rint(value if value > low else low)
    # A stride known at compile time lets the interleaving vectorise.
    for index in range(count if len(planes) == 4 else 0):
        for row in range(4):
            samples[4 * index + row] = np.int32(planes[row, index])
    for index in range(count if len(planes) == 2 else 0):
        for row in range(2):
            samples[2 * index + row] = np.int32(planes[row, index])


@kernel
def read_periodic(envelope: Complexes64, table: Complexes64, periods: Floats) -> None:
    """Interpolate one period, whose length is a power of two, at the cubic `periods`."""
    size = len(table)
    place = (periods[0] * size, periods[1] * size, periods[2] * size, periods[3] * size)
    for index in range(len(envelope)):
        position = _cubic(place, index)
        whole = np.floor(position)
        before = table[np.uint64(np.int64(whole) & (size - 1))]
        after = table[np.uint64((np.int64(whole) + 1) & (size - 1))]
        envelope[index] = before + (after - before) * np.float32(position - whole)


@kernel
def play_hops(
    envelope: Complexes64, hops: Floats, turns: Floats, gains: Complexes64, ramp: float
) -> None:
    """Tone bursts. The cubic `hops` counts dwells, and hop h makes turns[h] cycles in its own.

    Each burst rises and falls smoothly over the fraction `ramp` of its dwell.
    """
    place = (hops[0], hops[1], hops[2], hops[3])
    for index in range(len(envelope)):
        position = _cubic(place, index)
        hop = np.uint64(np.int64(position))
        within = position - np.floor(position)
        edge = np.float32(min(1.0, min(within, 1 - within) / ramp))
        level = edge * edge * (np.float32(3) - np.float32(2) * edge)
        cosine, sine = _phasor(turns[hop] * within)
        envelope[index] = gains[hop] * np.complex64(complex(level * cosine, level * sine))


@kernel
def play_sweep(
    envelope: Floats32,
    carrier: Floats,
    sweeps: Floats,
    time_bandwidth: float,
    triangle: bool,
    passband: tuple[float, float],
) -> None:
    """A linear sweep, interleaved, under the filter's gain at each instant's frequency.

    The cubic `sweeps` counts periods. `passband` is the skirt's width as a fraction of the band,
    and the tilt in nepers from edge to edge.
    """
    f = np.float32
    place = (sweeps[0] - np.floor(sweeps[0]), sweeps[1], sweeps[2], sweeps[3])
    carrier_rate = (carrier[1], 2 * carrier[2], 3 * carrier[3], 0.0)
    legs, width = (2.0 if triangle else 1.0), time_bandwidth * sweeps[1]
    sharpness, tilt = f(1 / passband[0]), f(passband[1] / 8)
    for index in range(len(envelope) // 2):
        position = _cubic(place, index)
        position = (position - np.floor(position)) * legs
        leg = np.floor(position)
        within, sign = position - leg - 0.5, 1 - 2 * leg
        cycles = sign * time_bandwidth / (2 * legs) * (within * within - (legs - 1) / 4)
        frequency = f(_cubic(carrier_rate, index) + sign * width * within)
        frequency = min(max(frequency, f(-0.5)), f(0.5))
        _, edge = _phasor(np.float64(min((f(0.5) - abs(frequency)) * sharpness, f(1)) / f(4)))
        # The eighth power of a short series is the exponential.
        x = tilt * frequency
        root = f(1) + x * (f(1) + x * (f(1 / 2) + x * f(1 / 6)))
        root *= root
        root *= root * edge
        level = root * root
        cosine, sine = _phasor(cycles)
        envelope[2 * index], envelope[2 * index + 1] = level * cosine, level * sine


@kernel
def pick_columns(
    values: Floats32, source: Floats32, columns: NDArray[np.uint32], signs: Floats32
) -> None:
    """Chosen columns of interleaved complex rows, conjugated where the sign is negative."""
    for row in range(len(values)):
        picked, whole = values[row], source[row]
        for index in range(len(columns)):
            column = np.uint64(2) * np.uint64(columns[index])
            picked[2 * index] = whole[column]
            picked[2 * index + 1] = whole[column + np.uint64(1)] * signs[index]


@kernel
def delay_bins(
    spectra: Complexes64,
    values: Complexes64,
    weights: Complexes64,
    first: int,
    lags: Floats,
    turns: Floats,
) -> None:
    """Weigh each row of values, delay it by its lag in samples, and turn it.

    The values go to the bins from `first` on, where a negative bin counts from the row's end.
    """
    size, count = spectra.shape[1], len(weights)
    negative = min(max(-first, 0), count)
    for row in range(len(spectra)):
        slope = -lags[row] / size
        for begin, end in ((0, negative), (negative, count)):
            target = spectra[row, (first + begin) % size :]
            source, factors = values[row, begin:end], weights[begin:end]
            start = turns[row] + slope * (first + begin)
            for index in range(len(source)):
                cosine, sine = _phasor(start + slope * np.float64(np.int32(index)))
                target[index] = source[index] * factors[index] * np.complex64(complex(cosine, sine))


@kernel
def add_frames(envelope: Floats32, frames: Floats32, taper: Floats32, places: Integers) -> None:
    """Add tapered frames, all interleaved.

    A row of `places` has the sample at which a frame starts, and the two between which it serves.
    """
    for row in range(len(frames)):
        start = 2 * places[row, 0]
        begin, end = max(2 * places[row, 1], 0), min(2 * places[row, 2], len(envelope))
        if begin < end:
            total = envelope[begin:end]
            frame, factors = frames[row, begin - start :], taper[begin - start :]
            for index in range(len(total)):
                total[index] += frame[index] * factors[index]


@kernel
def add_pulses(
    planes: Floats32,
    origin: int,
    events: Floats,
    shapes: Floats32,
    lead: int,
    cycles: Floats,
    gains: Complexes64,
) -> None:
    """Add `blocks.Pulses` to the block that begins at the sample `origin`.

    Each takes the carrier's phase and the channels' gains at its arrival.
    """
    size, (delays, _, length) = planes.shape[1], shapes.shape
    total, flat = planes.reshape(-1), shapes.reshape(-1)
    for pulse in range(len(events)):
        x = events[pulse, 0] - origin
        whole = np.floor(x)
        start, delay = np.int64(whole) - lead, min(np.int64((x - whole) * delays), delays - 1)
        begin, end = max(start, 0), min(start + length, size)
        if begin >= end:
            continue
        carrier = cycles[0] + x * (cycles[1] + x * (cycles[2] + x * cycles[3]))
        cosine, sine = _phasor(carrier + events[pulse, 1])
        phasor = np.complex64(events[pulse, 2] * complex(cosine, sine))
        # Unsigned indices spare the check for negative ones, so the loop vectorises.
        count, skip = np.uint64(end - begin), np.uint64(2 * length * delay + begin - start)
        for row in range(len(planes)):
            first, last = gains[0, row // 2], gains[1, row // 2]
            gain = phasor * (first + (last - first) * np.float32(x / size))
            of_i, of_q = (gain.imag, gain.real) if row % 2 else (gain.real, -gain.imag)
            at, skip_q = np.uint64(row * size + begin), skip + np.uint64(length)
            for index in range(count):
                total[at + index] += of_i * flat[skip + index] + of_q * flat[skip_q + index]


@kernel
def make_coherent(planes: Floats32, coherence: complex) -> None:
    """Mix channel 0's noise into channel 1's, so that Y0·conj(Y1) has this mean over the power."""
    real, imag = np.float32(coherence.real), np.float32(coherence.imag)
    own = np.float32(np.sqrt(max(0.0, 1 - abs(coherence) ** 2)))
    i0, q0, i1, q1 = planes[0], planes[1], planes[2], planes[3]
    for index in range(len(i0)):
        i1[index] = own * i1[index] + real * i0[index] + imag * q0[index]
        q1[index] = own * q1[index] + real * q0[index] - imag * i0[index]
