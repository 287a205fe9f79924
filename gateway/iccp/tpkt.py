"""TPKT (RFC 1006): packets on a TCP stream."""

from gateway.iccp.errors import PeerError

_START = b"\x03\x00"


def packet(tpdu: bytes) -> bytes:
    return _START + (4 + len(tpdu)).to_bytes(2) + tpdu


def take(received: bytearray) -> bytes | None:
    """Remove the first packet and return its TPDU, or None if it has not all come."""
    if len(received) < 4:
        return None
    length = int.from_bytes(received[2:4])
    if received[:2] != _START or length < 7:
        raise PeerError(f"bytes that are not ICCP: {received[:8].hex(' ')}")
    if len(received) < length:
        return None
    tpdu = bytes(received[4:length])
    del received[:length]
    return tpdu
