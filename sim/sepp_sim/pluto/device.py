"""The virtual radio behind the protocol: attributes, buffers, a clock, and faults on demand."""

import copy
import errno
import math
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from sepp_sim.pluto import front_end
from sepp_sim.pluto.attributes import (
    ADC,
    CONTROLS,
    DEVICE_NAMES,
    Attribute,
    Place,
    describe,
    radio_attributes,
)
from sepp_sim.pluto.build import Build, Sky
from sepp_sim.pluto.front_end import Samples
from sepp_sim.pluto.kernel_queue import Delivery, KernelQueue
from sepp_sim.pluto.transceiver import Emission, Transceiver, refusal
from sepp_sim.sections import L5_HZ

_MEMORY_BYTES = 256 * 2**20
_DMA_WORD_BYTES = 8
_FAULTS = ("none", "unplug", "stall")
DEFAULT_BUFFER_COUNT = 4


@dataclass(eq=False)
class OpenBuffer:
    columns: list[int]
    """The enabled ones among I0, Q0, I1 and Q1."""
    cyclic: bool
    opened_us: int
    queue: KernelQueue
    idle_since_s: float = field(default_factory=time.monotonic)

    @property
    def instant_bytes(self) -> int:
        return 2 * len(self.columns)


class VirtualPluto:
    """Its clock runs from `start_us` at the wall clock's pace. Refusals are `OSError`s.

    `report` gets a line for each emission and fault.
    """

    def __init__(
        self, sky: Sky, start_us: int, build: Build, report: Callable[[str], None]
    ) -> None:
        self.build = build
        self.report = report
        self.emissions: list[Emission] = []
        """All that clients have caused. The LO that leaks from power-up is not among them."""
        self.next_capture_fault = "none"
        self._sky = sky
        self._clock_origin = (start_us, time.monotonic())
        self._absent_until_s = 0.0
        self._lock = threading.RLock()
        self.power_cycles = 0
        self._power_up()

    def _power_up(self) -> None:
        self.chip = Transceiver(self.build.channel_count, self.report, self.emissions)
        self.playing: Samples | None = None
        self.timeout_s = 2.5
        self.kernel_buffer_counts = dict.fromkeys(DEVICE_NAMES, DEFAULT_BUFFER_COUNT)
        """They outlive the client that sets them, and no client can read them."""
        self.open_buffers: dict[str, list[OpenBuffer]] = {}
        """By device: each client's view of its one buffer."""
        self._busy_until_s: dict[str, float] = {}
        self._cue_us: int | None = None
        controls = {
            "time_us": Attribute(self.now_us),
            "unplug_s": Attribute(lambda: 0, lambda text: self.unplug(float(text))),
            "next_capture_fault": Attribute(lambda: self.next_capture_fault, self._plan_fault),
        }
        if self.build.takes_cues:
            controls["next_start_us"] = Attribute(lambda: self._cue_us or 0, self._take_cue)
        self._tree = radio_attributes(self.chip) | {Place(CONTROLS): controls}

    def warm_up(self) -> None:
        """Compile the synthesis now, or the first client's timeout may run out on it."""
        start_us = self.now_us()
        chip = Transceiver(self.build.channel_count, self.report, [])
        chip.set_rx_lo(round(L5_HZ))
        front_end.receive(self._sky, self.build, chip, None, start_us, 1024)
        self._clock_origin = (start_us, time.monotonic())

    def now_us(self) -> int:
        start_us, started_s = self._clock_origin
        return start_us + round((time.monotonic() - started_s) * 1e6)

    @property
    def is_plugged_in(self) -> bool:
        return time.monotonic() >= self._absent_until_s

    def unplug(self, absent_s: float = 0.0) -> None:
        """Cut the power: connections die, and the radio returns with its power-up settings."""
        if not 0 <= absent_s < math.inf:
            raise refusal()
        with self._lock:
            self.report(f"unplugged for {absent_s:g} s")
            self._absent_until_s = time.monotonic() + absent_s
            self.power_cycles += 1
            self._power_up()

    def _plan_fault(self, fault: str) -> None:
        if fault not in _FAULTS:
            raise refusal()
        self.next_capture_fault = fault

    def _take_cue(self, text: str) -> None:
        self._cue_us = int(text)

    def description(self) -> str:
        return describe(self._tree, self.build.channel_count)

    def read(self, place: Place, name: str) -> str:
        return str(self._attribute(place, name).read())

    def write(self, place: Place, name: str, value: str) -> None:
        with self._lock:
            write = self._attribute(place, name).write
            if write is None:
                raise refusal(errno.EACCES)
            write(value)

    def _attribute(self, place: Place, name: str) -> Attribute:
        if name not in self._tree.get(place, {}):
            raise refusal(errno.ENOENT)
        return self._tree[place][name]

    def set_buffer_count(self, device: str, count: int) -> None:
        with self._lock:
            if device in self.open_buffers or time.monotonic() < self._busy_until_s.get(device, 0):
                raise refusal(errno.EBUSY)
            self.kernel_buffer_counts[device] = count

    def open(self, device: str, sample_count: int, mask: int, cyclic: bool) -> OpenBuffer:
        columns = [bit for bit in range(2 * self.build.channel_count) if mask >> bit & 1]
        byte_count = 2 * len(columns) * sample_count
        if byte_count <= 0 or byte_count % _DMA_WORD_BYTES:
            raise refusal()
        if byte_count > _MEMORY_BYTES:
            raise refusal(errno.ENOMEM)
        # An oversized buffer is accepted, and filled through one block, again and again.
        is_split = byte_count > self.build.block_bytes
        block_count = 1 if is_split else self.kernel_buffer_counts[device]
        if self.build.paced:
            allocated = min(block_count * min(byte_count, self.build.block_bytes), _MEMORY_BYTES)
            time.sleep(allocated / self.build.allocation_bytes_per_s)
        with self._lock:
            buffer = OpenBuffer(columns, cyclic, self.now_us(), KernelQueue(block_count))
            if device == ADC and self._cue_us is not None:
                buffer.opened_us, self._cue_us = self._cue_us, None
            if others := self.open_buffers.setdefault(device, []):
                # iiod does not refuse a second reader: it joins the stream that is running.
                buffer.opened_us, buffer.queue = others[0].opened_us, copy.deepcopy(others[0].queue)
                buffer.idle_since_s = others[0].idle_since_s
            others.append(buffer)
            return buffer

    def release(self, device: str, buffer: OpenBuffer) -> None:
        with self._lock:
            if buffer in (sharing := self.open_buffers.get(device, [])):
                sharing.remove(buffer)
                if not sharing:
                    del self.open_buffers[device]
                    self._busy_until_s[device] = time.monotonic() + self.build.busy_after_close_s

    def blocks(self, buffer: OpenBuffer, byte_count: int) -> Iterator[tuple[Delivery, Samples]]:
        """The blocks that answer one request, each shaped (instants, enabled columns)."""
        if not 0 < byte_count <= _MEMORY_BYTES or byte_count % buffer.instant_bytes:
            raise refusal()
        buffer.queue.idle(time.monotonic() - buffer.idle_since_s)
        remaining = byte_count // buffer.instant_bytes
        while remaining:
            count = min(remaining, self.build.block_bytes // buffer.instant_bytes)
            transfer_s = count * buffer.instant_bytes / self.build.usb_bytes_per_s
            delivery = buffer.queue.deliver(count / self.chip.stream_rate_hz("rx"), transfer_s)
            if self.timeout_s and delivery.wait_s > self.timeout_s:
                raise refusal(errno.ETIMEDOUT)
            start_us = buffer.opened_us + round(delivery.start_s * 1e6)
            values = front_end.receive(
                self._sky, self.build, self.chip, self.playing, start_us, count
            ).reshape(count, -1)
            all_enabled = len(buffer.columns) == values.shape[1]
            yield delivery, values if all_enabled else values.take(buffer.columns, axis=1)
            remaining -= count
        buffer.idle_since_s = time.monotonic()

    def play(self, buffer: OpenBuffer, data: bytes) -> None:
        """Hand samples to the DACs. Only a cyclic buffer lasts long enough to be heard."""
        if buffer.cyclic:
            values = np.frombuffer(data, "<i2").reshape(-1, len(buffer.columns))
            playing = np.zeros((len(values), 2 * self.build.channel_count), np.int16)
            playing[:, buffer.columns] = values
            self.playing = playing.reshape(len(values), -1, 2)
        if self.chip.tx_powered:
            self.chip.emit("samples sent")
