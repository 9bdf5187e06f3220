"""Who may listen where: loopback is open, and anything beyond it needs CURVE keys."""

import ipaddress
import re
from pathlib import Path

import zmq

from qdg.errors import InputError

_REMEDY = "`sepp payload --keys FOLDER` makes keys in a new folder"
_URL = re.compile(r"tcp://(\[[0-9a-fA-F:]+\]|[A-Za-z0-9._-]+):([0-9]{1,5})")


def check_url(url: str) -> None:
    match = _URL.fullmatch(url)
    if not match or not 0 < int(match[2]) < 65_536:
        raise InputError(f"{url[:80]!r} is not a payload's URL: write it like tcp://127.0.0.1:5555")


def is_loopback(host: str) -> bool:
    """Names are refused, since a resolver could lead them anywhere."""
    try:
        return ipaddress.IPv4Address(host).is_loopback
    except ValueError:
        raise InputError(f"{host[:80]!r} is not an IPv4 address: give one like 127.0.0.1") from None


def ensure_keys(folder: Path) -> None:
    """Make a key pair for each end, readable by its owner only, unless the folder has keys."""
    if any(folder.glob("*.key*")):
        return
    folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    for end in ("payload", "ground"):
        (folder / f"{end}.key_secret").touch(mode=0o600)
        from zmq.auth import create_certificates

        create_certificates(folder, end)


def secure_client(socket: "zmq.Socket[bytes]", folder: Path) -> None:
    socket.curve_publickey, socket.curve_secretkey = _key_pair(folder, "ground")
    socket.curve_serverkey = _load(folder / "payload.key")[0]


def secure_server(socket: "zmq.Socket[bytes]", folder: Path) -> bytes:
    """Make the socket a CURVE server, and return the only public key that it should admit."""
    socket.curve_publickey, socket.curve_secretkey = _key_pair(folder, "payload")
    socket.curve_server = True
    return _load(folder / "ground.key")[0]


def _key_pair(folder: Path, end: str) -> tuple[bytes, bytes]:
    path = folder / f"{end}.key_secret"
    public, secret = _load(path)
    if secret is None:
        raise InputError(f"{path} holds no secret key: {_REMEDY}")
    return public, secret


def _load(path: Path) -> tuple[bytes, bytes | None]:
    try:
        from zmq.auth import load_certificate

        public, secret = load_certificate(path)
        if len(public) == len(secret or public) == 40:
            return public, secret
    except (OSError, ValueError):
        pass
    raise InputError(f"{path} is missing or is not a key: {_REMEDY}")
