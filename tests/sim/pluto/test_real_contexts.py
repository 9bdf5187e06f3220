"""The virtual radio against the iio contexts of two real ones, from pyadi-iio's repository."""

from xml.etree import ElementTree

import pytest

from sepp_sim.pluto.attributes import Place

# Measurements, and what is particular to one crystal.
INDIVIDUAL = {
    *("input", "rssi", "rssi_gain_step_error", "fastlock_save"),
    *("xo_correction", "xo_correction_available"),
}


def contents(context):
    """The radio's channels, and its attributes with their values where the XML has them."""
    channels, attributes = set(), {}
    for device in context.findall("device"):
        name = device.get("name", "")
        if "ad9361" not in name:
            continue
        for kind, tag in (("", ""), ("DEBUG", "debug-"), ("BUFFER", "buffer-")):
            for each in device.findall(f"{tag}attribute"):
                attributes[name, kind, "", each.get("name")] = each.get("value")
        for channel in device.findall("channel"):
            place = name, channel.get("type").upper(), channel.get("id")
            scans = [(s.get("index"), s.get("format")) for s in channel.findall("scan-element")]
            channels.add((*place, channel.get("name"), *scans))
            for each in channel.findall("attribute"):
                attributes[*place, each.get("name")] = each.get("value")
    return channels, attributes


def real(outside_data, name):
    return ElementTree.parse(outside_data / "pluto" / f"{name}.xml").getroot()


@pytest.mark.parametrize(("name", "channel_count"), [("pluto", 1), ("fmcomms2", 2)])
def test_it_has_the_real_channels_and_attributes(virtual, outside_data, name, channel_count):
    description = virtual(channel_count=channel_count).device.description()
    channels, ours = contents(ElementTree.fromstring(description))
    real_channels, theirs = contents(real(outside_data, name))
    assert channels == real_channels
    assert {key[1] for key in theirs.keys() - ours.keys()} == {"DEBUG"}
    # An FMCOMMS2 has no filters in its FPGA, and so offers no second rate.
    extra = {key[3] for key in ours.keys() - theirs.keys()}
    assert extra == (set() if name == "pluto" else {"sampling_frequency_available"})


def test_it_powers_up_with_a_real_plutos_values(virtual, outside_data):
    device, context = virtual(channel_count=1).device, real(outside_data, "pluto")
    ids = {each.get("name"): each.get("id") for each in context.findall("device")}
    _, theirs = contents(context)
    compared, differing = 0, {}
    for key in contents(ElementTree.fromstring(device.description()))[1]:
        device_name, kind, channel, name = key
        if theirs[key] == "ERROR" or name in INDIVIDUAL or (kind, name) == ("INPUT", "raw"):
            continue
        ours, value = device.read(Place(ids[device_name], kind, channel), name), theirs[key]
        # The first of the path rates follows the crystal.
        first = 1 if name.endswith("path_rates") else 0
        compared += 1
        if ours.split()[first:] != value.split()[first:]:
            differing[key] = ours, value
    assert not differing and compared > 100
