"""The radio as libiio sees it: devices, channels and text attributes, and their XML.

The names and the values at power-up are those of a PlutoSDR with firmware v0.32. A second channel
adds what it adds on an FMCOMMS2.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple
from xml.etree import ElementTree

from sepp_sim.pluto.transceiver import (
    BANDWIDTH_RANGES_HZ,
    CALIBRATION_MODES,
    CALIBRATIONS,
    FPGA_FACTOR,
    GAIN_MODES,
    LO_RANGE_HZ,
    QUIETEST_TX_GAIN_DB,
    Transceiver,
)

# The controls stand where a real radio has its `xadc`, which measures the supply voltages.
PHY, CONTROLS, DAC, ADC = (f"iio:device{number}" for number in range(4))
DEVICE_NAMES = {
    PHY: "ad9361-phy",
    CONTROLS: "virtual-pluto",
    DAC: "cf-ad9361-dds-core-lpc",
    ADC: "cf-ad9361-lpc",
}
_STREAMS = {ADC: "le:S12/16>>0", DAC: "le:S16/16>>0"}
_ATTRIBUTE_TAGS = {"DEBUG": "debug-attribute", "BUFFER": "buffer-attribute"}
_RX_PORTS = (
    "A_BALANCED B_BALANCED C_BALANCED A_N A_P B_N B_P C_N C_P TX_MONITOR1 TX_MONITOR2 TX_MONITOR1_2"
)
_CRYSTAL_HZ = 40_000_000

# libiio validates a description against the DTD that comes with it.
_DTD = """<?xml version="1.0" encoding="utf-8"?><!DOCTYPE context [
<!ELEMENT context ANY><!ATTLIST context name CDATA #REQUIRED description CDATA #IMPLIED>
<!ELEMENT context-attribute EMPTY>
<!ATTLIST context-attribute name CDATA #REQUIRED value CDATA #REQUIRED>
<!ELEMENT device ANY><!ATTLIST device id CDATA #REQUIRED name CDATA #REQUIRED>
<!ELEMENT channel ANY><!ATTLIST channel id CDATA #REQUIRED type CDATA #REQUIRED name CDATA #IMPLIED>
<!ELEMENT scan-element EMPTY><!ATTLIST scan-element index CDATA #REQUIRED format CDATA #REQUIRED>
<!ELEMENT attribute EMPTY><!ATTLIST attribute name CDATA #REQUIRED>
<!ELEMENT debug-attribute EMPTY><!ATTLIST debug-attribute name CDATA #REQUIRED>
<!ELEMENT buffer-attribute EMPTY><!ATTLIST buffer-attribute name CDATA #REQUIRED>
]>"""


class Attribute(NamedTuple):
    read: Callable[[], object]
    write: Callable[[str], None] | None = None


@dataclass(frozen=True)
class Place:
    """What holds attributes: a device, its DEBUG or BUFFER side, or an INPUT or OUTPUT channel."""

    device: str
    kind: str = ""
    channel: str = ""


Attributes = dict[str, Attribute]
Tree = dict[Place, Attributes]


def _whole(setter: Callable[[int], None]) -> Callable[[str], None]:
    return lambda text: setter(int(text))


def _span(low: float, high: float, step: float = 1) -> str:
    return f"[{low} {step} {high}]"


def _constants(**values: object) -> Attributes:
    return {name: Attribute(partial(str, value)) for name, value in values.items()}


def _unmodelled(**values: object) -> Attributes:
    """Settings that keep what is written to them, and have no effect."""
    return {
        name: Attribute(partial(values.get, name), partial(values.__setitem__, name))
        for name in values
    }


def radio_attributes(chip: Transceiver) -> Tree:
    count = len(chip.gain_modes)
    return {
        Place(PHY): _chip_attributes(chip),
        Place(PHY, "DEBUG"): {
            "loopback": Attribute(lambda: int(chip.digital_loopback), _whole(chip.set_loopback)),
            "adi,tx-lo-powerdown-managed-enable": Attribute(lambda: 1),
            "adi,2rx-2tx-mode-enable": Attribute(lambda: count - 1),
        },
        Place(PHY, "INPUT", "out"): {"voltage_filter_fir_en": _fir_switch(chip)},
        Place(PHY, "INPUT", "temp0"): _constants(input=35_000),
        **dict(_oscillators(chip)),
        **dict(_receivers(chip)),
        **dict(_transmitters(chip)),
        **dict(_converter_cores(chip)),
    }


def _fir_switch(chip: Transceiver) -> Attribute:
    return Attribute(lambda: int(chip.fir_enabled), lambda text: chip.enable_fir(int(text) != 0))


def _chip_attributes(chip: Transceiver) -> Attributes:
    def path_rates(last: str, **multiples: int) -> str:
        fir_hz = chip.rate_hz * (chip.fir_decimation if chip.fir_enabled else 1)
        stages = {stage: fir_hz * multiple for stage, multiple in multiples.items()}
        return " ".join(f"{stage}:{hz}" for stage, hz in (stages | {last: chip.rate_hz}).items())

    def fir() -> str:
        shape = f"{chip.fir_taps},{chip.fir_decimation}"
        return f"FIR Rx: {shape} Tx: {shape}"

    return {
        "calib_mode": Attribute(lambda: chip.calibration_mode, chip.set_calibration_mode),
        "filter_fir_config": Attribute(fir, chip.load_fir),
        "rx_path_rates": Attribute(lambda: path_rates("RXSAMP", BBPLL=32, ADC=8, R2=4, R1=2, RF=1)),
        "tx_path_rates": Attribute(lambda: path_rates("TXSAMP", BBPLL=32, DAC=4, T2=4, T1=2, TF=1)),
        **_constants(
            calib_mode_available=" ".join(CALIBRATION_MODES + CALIBRATIONS),
            dcxo_tune_coarse_available=_span(0, 0, 0),
            dcxo_tune_fine_available=_span(0, 0, 0),
            ensm_mode_available="sleep wait alert fdd pinctrl pinctrl_fdd_indep",
            trx_rate_governor_available="nominal highest_osr",
            xo_correction_available=_span(_CRYSTAL_HZ - 8000, _CRYSTAL_HZ + 8000),
        ),
        **_unmodelled(ensm_mode="fdd", trx_rate_governor="nominal", xo_correction=_CRYSTAL_HZ),
        **_unmodelled(dcxo_tune_coarse=0, dcxo_tune_fine=0, multichip_sync=0),
        **_unmodelled(gain_table_config=0, rssi_gain_step_error=0),
    }


def _oscillators(chip: Transceiver) -> Iterator[tuple[Place, Attributes]]:
    receive = {
        "frequency": Attribute(lambda: chip.rx_lo_hz, _whole(chip.set_rx_lo)),
        **_unmodelled(powerdown=0),
    }
    transmit = {
        "frequency": Attribute(lambda: chip.tx_lo_hz, _whole(chip.set_tx_lo)),
        "powerdown": Attribute(
            lambda: int(not chip.tx_powered), lambda text: chip.set_tx_powered(int(text) == 0)
        ),
    }
    for number, own in enumerate((receive, transmit)):
        own |= _constants(frequency_available=_span(*LO_RANGE_HZ))
        own |= _unmodelled(external=0, fastlock_load=0, fastlock_store=0)
        own |= _unmodelled(fastlock_recall=0, fastlock_save=0)
        yield Place(PHY, "OUTPUT", f"altvoltage{number}"), own


def _filters(chip: Transceiver, path: str) -> Attributes:
    """Every voltage channel of one direction shows these, the auxiliary converters' too."""
    return {
        "filter_fir_en": _fir_switch(chip),
        "rf_bandwidth": Attribute(
            lambda: chip.bandwidth_hz[path], _whole(partial(chip.set_bandwidth, path))
        ),
        "rf_bandwidth_available": Attribute(lambda: _span(*BANDWIDTH_RANGES_HZ[path])),
        "sampling_frequency": Attribute(lambda: chip.rate_hz, _whole(chip.set_rate)),
        "sampling_frequency_available": Attribute(lambda: _span(*chip.rate_range_hz)),
    }


def _receivers(chip: Transceiver) -> Iterator[tuple[Place, Attributes]]:
    def gain(channel: int) -> Attributes:
        return {
            "gain_control_mode": Attribute(
                lambda: chip.gain_modes[channel], partial(chip.set_gain_mode, channel)
            ),
            "hardwaregain": Attribute(
                lambda: f"{chip.rx_gains_db[channel]:f} dB",
                lambda text: chip.set_rx_gain(channel, float(text)),
            ),
            "hardwaregain_available": Attribute(lambda: _span(*chip.rx_gain_range_db)),
        }

    shared = _filters(chip, "rx")
    shared |= _constants(gain_control_mode_available=" ".join(GAIN_MODES))
    shared |= _constants(rf_port_select_available=_RX_PORTS)
    shared |= _unmodelled(bb_dc_offset_tracking_en=1, rf_dc_offset_tracking_en=1)
    shared |= _unmodelled(quadrature_tracking_en=1)
    port = _unmodelled(rf_port_select="A_BALANCED") | _constants(rssi="100.00 dB")
    for channel in range(len(chip.gain_modes)):
        yield Place(PHY, "INPUT", f"voltage{channel}"), shared | port | gain(channel)
    yield Place(PHY, "INPUT", "voltage2"), shared | _constants(offset=57, raw=0, scale="0.305250")


def _transmitters(chip: Transceiver) -> Iterator[tuple[Place, Attributes]]:
    def gain(channel: int) -> Attributes:
        return {
            "hardwaregain": Attribute(
                lambda: f"{chip.tx_gains_db[channel]:f} dB",
                lambda text: chip.set_tx_gain(channel, float(text)),
            ),
            **_constants(hardwaregain_available=f"[{QUIETEST_TX_GAIN_DB:f} {0.25:f} {0:f}]"),
        }

    shared = _filters(chip, "tx") | _constants(rf_port_select_available="A B")
    port = _unmodelled(rf_port_select="A") | _constants(rssi="0.00 dB")
    for channel in range(len(chip.gain_modes)):
        yield Place(PHY, "OUTPUT", f"voltage{channel}"), shared | port | gain(channel)
    for auxiliary in ("voltage2", "voltage3"):
        own = _unmodelled(raw=306) | _constants(scale="1.000000")
        yield Place(PHY, "OUTPUT", auxiliary), shared | own


def _converter_cores(chip: Transceiver) -> Iterator[tuple[Place, Attributes]]:
    """The FPGA's side of each stream, which has a sample rate of its own."""

    def rate(path: str) -> Attributes:
        read, write = partial(chip.stream_rate_hz, path), partial(chip.set_stream_rate, path)
        return {"sampling_frequency": Attribute(read, _whole(write))}

    def stream(path: str) -> Attributes:
        both = Attribute(lambda: f"{chip.rate_hz} {chip.rate_hz // FPGA_FACTOR}")
        trims = _unmodelled(calibphase="0.000000", calibscale="1.000000")
        return rate(path) | trims | {"sampling_frequency_available": both}

    count = len(chip.gain_modes)
    for index in range(2 * count):
        receive = stream("rx") | _unmodelled(calibbias=0) | _constants(samples_pps=0)
        yield Place(ADC, "INPUT", f"voltage{index}"), receive
        yield Place(DAC, "OUTPUT", f"voltage{index}"), stream("tx")
    for tone in range(4 * count):
        phase = 90_000 if tone % 4 < 2 else 0
        synthesiser = _unmodelled(frequency=9_279_985, phase=phase, raw=1, scale="0.000000")
        yield Place(DAC, "OUTPUT", f"altvoltage{tone}"), rate("tx") | synthesiser
    for device in _STREAMS:
        sizes = _constants(data_available=0, length_align_bytes=8) | _unmodelled(watermark=2048)
        yield Place(device, "BUFFER"), sizes


def _add_channel(device: ElementTree.Element, place: Place) -> ElementTree.Element:
    channel = ElementTree.SubElement(device, "channel", id=place.channel, type=place.kind.lower())
    if place.channel.startswith("altvoltage"):
        number = int(place.channel.removeprefix("altvoltage"))
        tone = f"TX{number // 4 + 1}_{'IIQQ'[number % 4]}_F{number % 2 + 1}"
        channel.set("name", ("RX_LO", "TX_LO")[number] if place.device == PHY else tone)
    elif place.device in _STREAMS:
        index = place.channel.removeprefix("voltage")
        ElementTree.SubElement(channel, "scan-element", index=index, format=_STREAMS[place.device])
    return channel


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
    for place, attributes in tree.items():
        device = devices[place.device]
        holder = _add_channel(device, place) if place.channel else device
        for name in attributes:
            add(holder, _ATTRIBUTE_TAGS.get(place.kind, "attribute"), name=name)
    return _DTD + ElementTree.tostring(context, encoding="unicode")
