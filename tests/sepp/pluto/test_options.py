"""Validation alone: nothing here reaches libiio, a resolver or a socket."""

import socket

import pytest

from qdg.errors import InputError
from sepp.emulator.pluto import pluto_options
from sepp_payload.pluto import link
from sepp_payload.pluto.uri import checked_uri

URI = "ip:127.0.0.1:30431"


@pytest.fixture(autouse=True)
def one_known_name(monkeypatch):
    def resolve(host):
        if host != "radio.test":
            raise socket.gaierror
        return "127.0.0.1"

    monkeypatch.setattr(socket, "gethostbyname", resolve)


@pytest.mark.parametrize(
    "uri",
    [
        *[
            "",
            " ",
            "ip:",
            "ip::30431",
            "usb:",
            "usb:1",
            "local",
            "local:0",
            "xml:radio.xml",
            "127.0.0.1",
        ],
        *["ip:unknown.test", "ip:127.0.1", "ip:127.0.0.256", "ip:0.0.0.0", "ip:255.255.255.255"],
        *["ip:127.0.0.1:0", "ip:127.0.0.1:65536", "ip:127.0.0.1:", "ip:127.0.0.1\0", "ip:é"],
    ],
)
def test_a_uri_that_names_no_one_radio_is_refused(uri):
    with pytest.raises(InputError, match=r"Write it as|port"):
        checked_uri(uri)


@pytest.mark.parametrize(
    ("typed", "used"),
    [
        (f" {URI}\n", URI),
        ("ip:radio.test:99", "ip:127.0.0.1:99"),
        ("usb:1.4.5", "usb:1.4.5"),
        ("local:", "local:"),
    ],
)
def test_libiio_is_given_an_address_and_never_a_name(typed, used):
    assert checked_uri(typed) == used


def test_a_link_checks_its_uri_before_it_loads_libiio(monkeypatch):
    monkeypatch.setattr(link, "load_client", lambda: pytest.fail("libiio was reached"))
    with pytest.raises(InputError):
        link.Link("ip:")


def test_transmission_is_off_unless_asked_for():
    assert pluto_options(None) is None
    assert pluto_options(URI).cable is None
    assert pluto_options(URI, "digital").cable is None


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((None, "digital"), "add --pluto"),
        ((URI, "air"), "digital or cable"),
        ((URI, None, True), "belong to --bench cable"),
        ((URI, "digital", False, "915MHz"), "belong to --bench cable"),
        ((URI, "cable"), "then add --rig-is-cabled"),
        ((URI, "cable", True, "1176.45MHz"), "GNSS band L5"),
        ((URI, "cable", True, "1227.6MHz"), "GNSS band L5, E5, L2"),
        ((URI, "cable", True, "1278.75MHz"), "GNSS band"),
        ((URI, "cable", True, "1602MHz"), "GNSS band L1"),
        ((URI, "cable", True, "2492.028MHz"), "GNSS band NavIC"),
        ((URI, "cable", False, "1575.42MHz"), "GNSS band L1"),
        ((URI, "cable", True, "1400MHz"), "not inside an ISM band"),
        ((URI, "cable", True, "2450"), "not inside an ISM band"),
        ((URI, "cable", True, None, "-9dB"), "-89.75 to -10 dB"),
    ],
)
def test_options_that_break_a_rule_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        pluto_options(*arguments)


def test_options_are_repeated_for_a_payload_process():
    assert pluto_options(URI, "cable", True, "915MHz", "-30dB").arguments() == [
        f"--pluto={URI}",
        "--bench=cable",
        "--rig-is-cabled",
        "--tx-frequency=915000000",
        "--tx-gain=-30.00",
    ]
