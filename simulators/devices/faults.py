"""The faults that a device can play, and how one is written on the command line."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from math import inf, isfinite, nan
from typing import Any, NamedTuple

from gateway.errors import quoted, unknown
from gateway.rules.model import Validity
from gateway.rules.status import STATUSES
from gateway.times import parse_duration

SYNTAX = "DEVICE:FAULT[=VALUE][,from=S][,to=S][,every=N][,point=P]"


class Target(StrEnum):
    """What a fault acts on. `every` goes with the first three, and `point` with inputs."""

    REQUESTS = "requests"
    READS = "reads"
    WRITES = "writes"
    INPUTS = "inputs"
    SOCKETS = "sockets"


def _seconds(text: str) -> float:
    if re.fullmatch(r"\d{1,9}(\.\d*)?|\.\d+", text, re.ASCII):
        return float(text)
    return parse_duration(text) / 1000


def _period(text: str) -> float:
    if (seconds := _seconds(text)) < 0.001:
        raise ValueError(f"{quoted(text)} is less than a millisecond")
    return seconds


def _whole(low: int, high: int) -> Callable[[str], int]:
    def read(text: str) -> int:
        if re.fullmatch(r"-?\d{1,9}|0x[0-9a-f]{1,8}", text.lower(), re.ASCII):
            number = int(text, 16 if "x" in text.lower() else 10)
            if low <= number <= high:
                return number
        raise ValueError(f"{quoted(text)} is not a whole number from {low} to {high}")

    return read


def _write_function(text: str) -> int:
    if text not in ("6", "16"):
        raise ValueError(f"{quoted(text)} is not 6 or 16")
    return int(text)


def _pattern(text: str) -> float | bytes:
    if re.fullmatch(r"0x([0-9a-f]{4}){1,4}", text.lower()):
        return bytes.fromhex(text[2:])
    if text.lower() not in ("nan", "inf", "-inf"):
        raise ValueError(f"{quoted(text)} is not nan, inf, -inf or registers such as 0x8000")
    return float(text)


def _reading(text: str) -> float | str:
    if text.upper() in STATUSES:
        return text.upper()
    try:
        number = float(text)
    except ValueError:
        number = nan
    if not isfinite(number):
        raise ValueError(f"{quoted(text)} is not a number or a status")
    return number


def _validity(text: str) -> Validity:
    known = list(Validity.__members__)[1:]
    if text.upper() not in known:
        raise ValueError(unknown("validity", text, known))
    return Validity[text.upper()]


class FaultType(NamedTuple):
    target: Target
    does: str
    metavar: str = ""
    read: Callable[[str], Any] | None = None
    # None: the value must be given. Empty: the device's own settings decide.
    default: str | None = ""

    def usage(self, name: str) -> str:
        if not self.read:
            return name
        return f"{name}={self.metavar}" if self.default is None else f"{name}[={self.metavar}]"


_REQUESTS, _READS, _WRITES, _INPUTS, _SOCKETS = Target
_WORD = _whole(0, 0xFFFF)

# fmt: off
FAULTS = {
    "late": FaultType(_REQUESTS, "Replies after S seconds, or 1.5 times timeout_s", "S", _seconds),
    "short-reply": FaultType(_READS, "Gives one register too few, or one for several"),
    "long-reply": FaultType(_READS, "Gives one register too many"),
    "wrong-unit": FaultType(_REQUESTS, "Replies under the next unit number"),
    "wrong-function": FaultType(_REQUESTS, "Replies under a neighbouring function code"),
    "wrong-transaction": FaultType(
        _REQUESTS, "Replies under transaction ID, or the next one (TCP framing)", "ID", _WORD),
    "bad-crc": FaultType(_REQUESTS, "Flips a data bit after the CRC is made (RTU framing)"),
    "garbage": FaultType(_REQUESTS, "Sends random bytes for a reply"),
    "noise": FaultType(_REQUESTS, "Sends random bytes before the reply"),
    "cut-short": FaultType(_REQUESTS, "Sends half of the reply"),
    "duplicate": FaultType(_REQUESTS, "Sends the reply twice"),
    "fragments": FaultType(_REQUESTS, "Sends a sound reply in three pieces, 5 ms apart"),
    "echo": FaultType(_REQUESTS, "Returns each request before its reply, even while mute"),
    "swapped-transaction": FaultType(_REQUESTS, "Swaps the transaction id's bytes (TCP framing)"),
    "fixed-length": FaultType(_REQUESTS, "Always puts 6 in the length field (TCP framing)"),
    "leading-zero": FaultType(_REQUESTS, "Sends a zero before the reply (RTU framing)"),
    "mute": FaultType(_REQUESTS, "Never replies; other units on its socket carry on"),
    "disconnect": FaultType(_REQUESTS, "Closes the socket instead of replying"),
    "busy": FaultType(_REQUESTS, "Answers exception 6, busy"),
    "restart": FaultType(_REQUESTS, "Answers exception 6, and comes back with its outputs cleared"),
    "exception": FaultType(_REQUESTS, "Answers exception CODE, or 4", "CODE", _whole(1, 255), "4"),
    "refuse": FaultType(
        _REQUESTS, "Answers exception 2 to what touches this wire address", "ADDRESS", _WORD, None),
    "no-gaps": FaultType(_REQUESTS, "Answers exception 2 to what touches an unmapped register"),
    "max-read": FaultType(
        _READS, "Answers exception 3 to a read of more than N", "N", _whole(1, 2000), None),
    "one-point": FaultType(_READS, "Answers exception 2 to a read that is not exactly one point"),
    "connect-pause": FaultType(
        _REQUESTS, "Ignores a socket's first S seconds", "S", _seconds, None),
    "request-pause": FaultType(
        _REQUESTS, "Ignores a request within S seconds of the last", "S", _seconds, None),
    "shifted": FaultType(
        _READS, "Holds its registers N addresses higher, or 1", "N", _whole(-0xFFFF, 0xFFFF), "1"),
    "only-function": FaultType(
        _WRITES, "Takes register writes with this function alone", "6|16", _write_function, None),
    "read-only": FaultType(_WRITES, "Answers exception 4 to writes"),
    "wrong-echo": FaultType(_WRITES, "Drops a write, and echoes the next address"),
    "ignore-writes": FaultType(_WRITES, "Drops a write, and echoes it as if done"),
    "short-write-reply": FaultType(_WRITES, "Takes a write, and replies with its address alone"),
    "cut-write-reply": FaultType(_WRITES, "Takes a write, and loses the reply's last two bytes"),
    "no-data": FaultType(
        _INPUTS, "Shows nan, inf, -inf or 0x... registers; or its invalid value", "RAW", _pattern),
    "stuck": FaultType(_INPUTS, "Shows this number or status", "VALUE", _reading, None),
    "frozen": FaultType(_INPUTS, "Keeps showing the values that it had"),
    "all-zero": FaultType(_INPUTS, "Shows 0 in every register, as after a reboot"),
    "restless": FaultType(_INPUTS, "Moves by 1% between any two requests, to tear a split value"),
    "exponent": FaultType(
        _INPUTS, "Keeps its value under an exponent N higher, or 1", "N", _whole(-9, 9), "1"),
    "restless-exponent": FaultType(_INPUTS, "Changes its exponent between any two requests"),
    "swapped-words": FaultType(_INPUTS, "Holds a value's registers in reverse order"),
    "swapped-bytes": FaultType(_INPUTS, "Holds each register's bytes in reverse order"),
    "flags": FaultType(
        _INPUTS, "Says HELD, SUSPECT or NOTVALID at quality_address", "VALIDITY", _validity, None),
    "down": FaultType(_SOCKETS, "Is switched off, and comes back with its outputs cleared"),
    "primary-down": FaultType(_SOCKETS, "Answers at its backup address alone"),
    "half-open": FaultType(_SOCKETS, "Leaves its open sockets mute for good; new ones work"),
    "idle-drop": FaultType(
        _SOCKETS, "Leaves a socket mute once it has idled S seconds", "S", _seconds, None),
    "keep-alive": FaultType(
        _SOCKETS, "Sends the byte 0xFE every S seconds, or 1", "S", _period, "1"),
    "one-connection": FaultType(_SOCKETS, "Closes a second socket at once"),
}
# fmt: on


@dataclass(frozen=True, slots=True)
class Fault:
    device: str
    name: str
    value: Any = None
    start_s: float = 0.0
    end_s: float = inf
    every: int = 1
    # A role, or RESOURCE.ROLE.
    point: str | None = None

    @property
    def target(self) -> Target:
        return FAULTS[self.name].target


_OPTIONS: dict[str, tuple[str, Callable[[str], Any]]] = {
    "from": ("start_s", _seconds),
    "to": ("end_s", _seconds),
    "every": ("every", _whole(1, 1_000_000)),
    "point": ("point", str),
}
# Names of devices and Resources may themselves hold a colon.
_SPEC = re.compile(r"(?P<device>[^=]+):(?P<name>[^:=,]+)(=(?P<value>[^,]*))?(?P<options>(,.*)?)")


def parse_fault(text: str) -> Fault:
    """Raises ValueError with the cause. Whether it suits the map is for `Devices` to say."""
    if not (found := _SPEC.fullmatch(text.strip())):
        raise ValueError(f"{quoted(text)} is not of the form {SYNTAX}")
    name = found["name"].strip().lower().replace("_", "-")
    if name not in FAULTS:
        raise ValueError(unknown("fault", name, FAULTS))
    options = dict(_option(name, option) for option in found["options"].split(",")[1:])
    fault = Fault(found["device"].strip(), name, _value(name, found["value"]), **options)
    if fault.end_s <= fault.start_s:
        raise ValueError(f"{name}: to must be later than from")
    return fault


def _value(name: str, text: str | None) -> Any:
    type = FAULTS[name]
    text = (text or "").strip() or type.default
    if text is None or (text and not type.read):
        raise ValueError(f"this fault is written {type.usage(name)}")
    return type.read(text) if type.read and text else None


def _option(name: str, text: str) -> tuple[str, Any]:
    key, _, value = (part.strip() for part in text.partition("="))
    if key.lower() not in _OPTIONS:
        raise ValueError(unknown("option", key, _OPTIONS))
    field, read = _OPTIONS[key.lower()]
    target = FAULTS[name].target
    unsuited = {"every": target in (_INPUTS, _SOCKETS), "point": target is not _INPUTS}
    if unsuited.get(field):
        raise ValueError(f"{name} acts on {target}, and takes no {key}")
    if not value:
        raise ValueError(f"{key} needs a value")
    return field, read(value)
