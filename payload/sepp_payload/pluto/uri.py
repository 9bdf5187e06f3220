"""Checks a radio's address. Given a vague or unknown one, libiio would search the network."""

import ipaddress
import re
import socket

from qdg.errors import InputError

_USB = re.compile(r"usb:[0-9]{1,3}\.[0-9]{1,3}\.[0-9]{1,3}")
_IP = re.compile(r"ip:(?P<host>[A-Za-z0-9][A-Za-z0-9_.-]*)(?::(?P<port>[0-9]{1,5}))?")
_LOCAL = "local:"
_EXAMPLES = (
    "Write it as ip:192.168.2.1, ip:127.0.0.1:30431, usb:1.4.5 (bus.address.interface), "
    f"or {_LOCAL} for a chip on this computer"
)


def checked_uri(text: str) -> str:
    """The URI of exactly one radio, with any host name replaced by its address."""
    uri = text.strip()
    if uri == _LOCAL or _USB.fullmatch(uri):
        return uri
    match = _IP.fullmatch(uri)
    if match is None:
        raise InputError(f"the URI {text!r} does not name one radio. {_EXAMPLES}")
    if match["port"] and not 0 < int(match["port"]) < 65536:
        raise InputError(f"the port in {uri!r} must be from 1 to 65535")
    address = _address(match["host"])
    if address.is_unspecified or address.is_multicast or address.is_reserved:
        raise InputError(f"{address} is not the address of one radio. {_EXAMPLES}")
    return f"ip:{address}:{int(match['port'])}" if match["port"] else f"ip:{address}"


def _address(host: str) -> ipaddress.IPv4Address:
    try:
        # A resolver would read the typing error 192.168.2 as 192.168.0.2.
        is_numeric = re.fullmatch(r"[0-9.]+", host)
        return ipaddress.IPv4Address(host if is_numeric else socket.gethostbyname(host))
    except (OSError, ValueError):
        raise InputError(
            f"the radio's host {host!r} is neither an IPv4 address nor a known name. {_EXAMPLES}"
        ) from None
