"""The radio as libiio sees it: devices, channels and text attributes, and their XML."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple
from xml.etree import ElementTree

from sepp_sim.pluto.transceiver import BANDWIDTH_RANGE_HZ, GAIN_MODES, LO_RANGE_HZ, Transceiver

PHY, DAC, ADC, CONTROLS = (f"iio:device{number}" for number in range(4))
DEVICE_NAMES = {
    PHY: "ad9361-phy",
    DAC: "cf-ad9361-dds-core-lpc",
    ADC: "cf-ad9361-lpc",
    CONTROLS: "virtual-pluto",
}
_STREAMS = {ADC: ("input", "le:S12/16>>0"), DAC: ("output", "le:S16/16>>0")}

# libiio validates a description against the DTD that comes with it.
_DTD = """<?xml version="1.0" encoding="utf-8"?><!DOCTYPE context [
<!ELEMENT context ANY><!ATTLIST context name CDATA #REQUIRED description CDATA #IMPLIED>
<!ELEMENT context-attribute EMPTY>
<!ATTLIST context-attribute name CDATA #REQUIRED value CDATA #REQUIRED>
<!ELEMENT device ANY><!ATTLIST device id CDATA #REQUIRED name CDATA #REQUIRED>
<!ELEMENT channel ANY><!ATTLIST channel id CDATA #REQUIRED type CDATA #REQUIRED>
<!ELEMENT scan-element EMPTY><!ATTLIST scan-element index CDATA #REQUIRED format CDATA #REQUIRED>
<!ELEMENT attribute EMPTY><!ATTLIST attribute name CDATA #REQUIRED>
<!ELEMENT debug-attribute EMPTY><!ATTLIST debug-attribute name CDATA #REQUIRED>
]>"""


class Attribute(NamedTuple):
    read: Callable[[], object]
    write: Callable[[str], None] | None = None


@dataclass(frozen=True)
class Place:
    """What holds attributes: a device, its DEBUG side, or an INPUT or OUTPUT channel."""

    device: str
    kind: str = ""
    channel: str = ""


Tree = dict[Place, dict[str, Attribute]]


def _whole(setter: Callable[[int], None]) -> Callable[[str], None]:
    return lambda text: setter(int(text))


def _span(low: float, high: float, step: float = 1) -> str:
    return f"[{low} {step} {high}]"


def phy_attributes(chip: Transceiver) -> Tree:
    lo_span = Attribute(lambda: _span(*LO_RANGE_HZ))
    tree = {
        Place(PHY): {
            "filter_fir_config": Attribute(
                lambda: f"FIR Rx: {chip.fir_taps},4 Tx: {chip.fir_taps},4", chip.load_fir
            ),
            "tx_path_rates": Attribute(lambda: _path_rates(chip.rate_hz)),
        },
        Place(PHY, "DEBUG"): {
            "loopback": Attribute(lambda: int(chip.digital_loopback), _whole(chip.set_loopback))
        },
        Place(PHY, "INPUT", "out"): {
            "voltage_filter_fir_en": Attribute(
                lambda: int(chip.fir_enabled), lambda text: chip.enable_fir(int(text) != 0)
            )
        },
        Place(PHY, "OUTPUT", "altvoltage0"): {
            "frequency": Attribute(lambda: chip.rx_lo_hz, _whole(chip.set_rx_lo)),
            "frequency_available": lo_span,
        },
        Place(PHY, "OUTPUT", "altvoltage1"): {
            "frequency": Attribute(lambda: chip.tx_lo_hz, _whole(chip.set_tx_lo)),
            "frequency_available": lo_span,
            "powerdown": Attribute(
                lambda: int(not chip.tx_powered), lambda text: chip.set_tx_powered(int(text) == 0)
            ),
        },
    }
    for channel in range(len(chip.gain_modes)):
        tree.update(_signal_paths(chip, channel))
    return tree


def _path_rates(rate_hz: int) -> str:
    multiples = {"BBPLL": 64, "DAC": 16, "T2": 8, "T1": 4, "TF": 4, "TXSAMP": 1}
    return " ".join(f"{stage}:{rate_hz * multiple}" for stage, multiple in multiples.items())


def _signal_paths(chip: Transceiver, channel: int) -> Iterator[tuple[Place, dict[str, Attribute]]]:
    def shared(path: str) -> dict[str, Attribute]:
        return {
            "rf_bandwidth": Attribute(
                lambda: chip.bandwidth_hz[path], _whole(partial(chip.set_bandwidth, path))
            ),
            "rf_bandwidth_available": Attribute(lambda: _span(*BANDWIDTH_RANGE_HZ)),
            "sampling_frequency": Attribute(lambda: chip.rate_hz, _whole(chip.set_rate)),
            "sampling_frequency_available": Attribute(lambda: _span(*chip.rate_range_hz)),
        }

    receive = {
        "gain_control_mode": Attribute(
            lambda: chip.gain_modes[channel], partial(chip.set_gain_mode, channel)
        ),
        "gain_control_mode_available": Attribute(lambda: " ".join(GAIN_MODES)),
        "hardwaregain": Attribute(
            lambda: f"{chip.rx_gains_db[channel]:f} dB",
            lambda text: chip.set_rx_gain(channel, float(text)),
        ),
        "hardwaregain_available": Attribute(lambda: _span(*chip.rx_gain_range_db)),
    }
    transmit = {
        "hardwaregain": Attribute(
            lambda: f"{chip.tx_gains_db[channel]:f} dB",
            lambda text: chip.set_tx_gain(channel, float(text)),
        )
    }
    yield Place(PHY, "INPUT", f"voltage{channel}"), receive | shared("rx")
    yield Place(PHY, "OUTPUT", f"voltage{channel}"), transmit | shared("tx")


def describe(tree: Tree, channel_count: int) -> str:
    """The XML that answers PRINT."""
    add = ElementTree.SubElement
    context = ElementTree.Element("context", name="network", description="sepp virtual-pluto")
    facts = {
        "hw_model": f"Virtual PlutoSDR ({channel_count}R{channel_count}T)",
        "hw_serial": "simulated",
        "fw_version": "virtual",
    }
    for name, value in facts.items():
        add(context, "context-attribute", name=name, value=value)
    devices = {id_: add(context, "device", id=id_, name=name) for id_, name in DEVICE_NAMES.items()}
    for id_, (direction, layout) in _STREAMS.items():
        for index in range(2 * channel_count):
            stream = add(devices[id_], "channel", id=f"voltage{index}", type=direction)
            add(stream, "scan-element", index=str(index), format=layout)
    for place, attributes in tree.items():
        holder = devices[place.device]
        if place.channel:
            holder = add(holder, "channel", id=place.channel, type=place.kind.lower())
        for name in attributes:
            add(holder, "debug-attribute" if place.kind == "DEBUG" else "attribute", name=name)
    return _DTD + ElementTree.tostring(context, encoding="unicode")
