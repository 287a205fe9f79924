"""The session layer (ISO 8327, version 2, duplex): one SPDU around each message."""

from typing import NamedTuple

from gateway.iccp.ber import Fields
from gateway.iccp.errors import PeerError

DATA, FINISH, DISCONNECT, REFUSE, CONNECT, ACCEPT, ABORT = 1, 9, 10, 12, 13, 14, 25
_REASON, _CALLING, _CALLED, _USER_DATA, _LONG_USER_DATA = 0x32, 0x33, 0x34, 0xC1, 0xC2
# An empty Give Tokens and an empty Data Transfer come before all data.
DATA_HEADER = b"\x01\x00\x01\x00"
_VERSION_2_DUPLEX = bytes.fromhex("0506 130100 160102 14020002")
_RELEASE_TRANSPORT = bytes.fromhex("110101")
_REFUSED_BY_USER = b"\x02"


class Spdu(NamedTuple):
    kind: int
    user_data: bytes
    calling: bytes = b""
    called: bytes = b""


def encode(spdu: Spdu) -> bytes:
    if spdu.kind == REFUSE:
        return _unit(REFUSE, _RELEASE_TRANSPORT + _unit(_REASON, _REFUSED_BY_USER + spdu.user_data))
    content = _VERSION_2_DUPLEX if spdu.kind in (CONNECT, ACCEPT) else b""
    for code, value in (_CALLING, spdu.calling), (_CALLED, spdu.called):
        if value:
            content += _unit(code, value)
    return _unit(spdu.kind, content + _unit(_USER_DATA, spdu.user_data))


def decode(message: bytes) -> Spdu:
    if message.startswith(DATA_HEADER):
        return Spdu(DATA, message[len(DATA_HEADER) :])
    kind, content, _ = _split(message)
    given = Fields()
    while content:
        code, given_value, content = _split(content)
        given[code] = given_value
    user_data = given.get(_USER_DATA) or given.get(_LONG_USER_DATA) or given.get(_REASON, b"")[1:]
    return Spdu(kind, user_data, given.get(_CALLING, b""), given.get(_CALLED, b""))


def _unit(code: int, value: bytes) -> bytes:
    length = bytes((len(value),)) if len(value) < 0xFF else b"\xff" + len(value).to_bytes(2)
    return bytes((code,)) + length + value


def _split(data: bytes) -> tuple[int, bytes, bytes]:
    """The first unit's code and value, and what follows it."""
    start = 4 if data[1:2] == b"\xff" else 2
    end = start + int.from_bytes(data[2:4] if start == 4 else data[1:2])
    if end > len(data):
        raise PeerError("an SPDU that is cut short")
    return data[0], data[start:end], data[end:]
