"""Answering Modbus functions 1 to 6, 15 and 16, soundly or not. No I/O."""

import logging
import struct
from collections.abc import Callable, Sequence
from typing import NamedTuple

from gateway.modbus.address import LAST_ADDRESS, Register, Table
from simulators.devices.faults import Fault
from simulators.devices.station import Station, span

log = logging.getLogger(__name__)

ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE, DEVICE_FAILURE, BUSY, NO_SUCH_UNIT = (
    1, 2, 3, 4, 6, 11,
)  # fmt: skip
# Each function's table, and the most that one request may cover.
_FUNCTIONS = {
    1: (Table.COIL, 2000), 2: (Table.DISCRETE, 2000), 3: (Table.HOLDING, 125),
    4: (Table.INPUT, 125), 5: (Table.COIL, 1), 6: (Table.HOLDING, 1), 15: (Table.COIL, 1968),
    16: (Table.HOLDING, 123),
}  # fmt: skip
READS = (1, 2, 3, 4)
_ON, _OFF = b"\0\1", b"\0\0"


class Request(NamedTuple):
    function: int
    at: Register
    length: int
    # What a write carries, at two bytes an address.
    data: bytes


class Write(NamedTuple):
    """A write that reached a device, whether or not the device took it."""

    device: str
    function: int
    at: Register
    data: bytes
    applied: bool


class _RefusedError(Exception):
    def __init__(self, code: int) -> None:
        self.code = code


def refusal(pdu: bytes, code: int) -> bytes:
    return bytes([pdu[0] | 0x80, code])


def answer(
    station: Station, pdu: bytes, faults: Sequence[Fault], record: Callable[[Write], None]
) -> bytes:
    try:
        request = _parse(pdu)
    except _RefusedError as error:
        return refusal(pdu, error.code)
    code = next(filter(None, (_exception_for(fault, station, request) for fault in faults)), None)
    names = {fault.name: fault.value for fault in faults}
    if not request.data:
        return refusal(pdu, code) if code else _read(station, request, names)

    applied = not code and names.keys().isdisjoint({"wrong-echo", "ignore-writes"})
    record(Write(station.name, request.function, request.at, request.data, applied))
    if applied:
        _warn_of_stray_write(station, request)
        station.receive(request.at, request.data)
    if code:
        return refusal(pdu, code)
    echoed = (request.at.address + ("wrong-echo" in names)) & LAST_ADDRESS
    return pdu[:1] + echoed.to_bytes(2) + pdu[3:5]


def _parse(pdu: bytes) -> Request:
    if pdu[0] not in _FUNCTIONS:
        raise _RefusedError(ILLEGAL_FUNCTION)
    if len(pdu) < 5 or (pdu[0] < 15 and len(pdu) > 5):
        raise _RefusedError(ILLEGAL_VALUE)
    function, address, count = struct.unpack_from(">BHH", pdu)
    table, most = _FUNCTIONS[function]
    if function in (5, 6):
        count = 1
    if not 1 <= count <= most:
        raise _RefusedError(ILLEGAL_VALUE)
    data = b"" if function in READS else _data(pdu, count)
    if address + count - 1 > LAST_ADDRESS:
        raise _RefusedError(ILLEGAL_ADDRESS)
    return Request(function, Register(table, address), count, data)


def _data(pdu: bytes, count: int) -> bytes:
    function, value, body = pdu[0], pdu[3:5], pdu[6:]
    if function == 6:
        return value
    if function == 5 and value in (b"\xff\0", _OFF):
        return _OFF if value == _OFF else _ON
    size = 2 * count if function == 16 else (count + 7) // 8
    if function == 5 or pdu[5:6] != bytes([size]) or len(body) != size:
        raise _RefusedError(ILLEGAL_VALUE)
    if function == 16:
        return body
    return b"".join(_ON if body[i // 8] >> i % 8 & 1 else _OFF for i in range(count))


def _exception_for(fault: Fault, station: Station, request: Request) -> int | None:
    """The exception code with which this fault refuses the request, if it does."""
    at, length = request.at, request.length
    match fault.name:
        case "busy" | "restart":
            return BUSY
        case "exception":
            return int(fault.value)
        case "read-only":
            return DEVICE_FAILURE
        case "refuse" if at.address <= fault.value < at.address + length:
            return ILLEGAL_ADDRESS
        case "no-gaps" if not station.mapped.issuperset(span(at, length)):
            return ILLEGAL_ADDRESS
        case "one-point" if (at, length) not in station.spans:
            return ILLEGAL_ADDRESS
        case "max-read" if length > fault.value:
            return ILLEGAL_VALUE
        case "only-function" if request.function in (6, 16) and request.function != fault.value:
            return ILLEGAL_FUNCTION
    return None


def _read(station: Station, request: Request, faults: dict[str, int]) -> bytes:
    table, first = request.at.table, request.at.address - faults.get("shifted", 0)
    before_zero = min(max(-first, 0), request.length)
    data = _OFF * before_zero + station.memory.read(
        Register(table, max(first, 0)), request.length - before_zero
    )
    width = 2
    if table.has_bits:
        bits = sum(1 << i for i in range(request.length) if data[2 * i : 2 * i + 2] != _OFF)
        data, width = bits.to_bytes((request.length + 7) // 8, "little"), 1
    if "short-reply" in faults:
        data = data[: width if len(data) > width else 0]
    if "long-reply" in faults:
        data += bytes(width)
    return bytes([request.function, len(data)]) + data


def _warn_of_stray_write(station: Station, request: Request) -> None:
    if station.has_stray_write:
        return
    if strays := [r for r in span(request.at, request.length) if r not in station.writable]:
        station.has_stray_write = True
        log.warning("%s: %s was written, and is no output of the map", station.name, strays[0])
