"""TASE.2's server on one association. It does no I/O, and is told the time."""

import re
from collections.abc import Callable
from importlib.metadata import version
from math import inf

from gateway.clock import Instant
from gateway.iccp import ber, mms, objects
from gateway.iccp.ber import Element, elements, fields, integer, only, tlv, to_int
from gateway.iccp.errors import PeerError, RefusedError
from gateway.iccp.mms import SIGNED, VCC, Error, Failure, Name
from gateway.iccp.table import Receipt, Table, take_receipts
from gateway.iccp.transfer import TransferSet

# Data sets belong to the peer, and transfer sets to one association.
MAX_DATA_SETS, MAX_TRANSFER_SETS = 1_024, 256
_TRANSFER_SETS = dict.fromkeys(f"DSTrans{n}" for n in range(1, MAX_TRANSFER_SETS + 1))
_IDENTIFIER = re.compile(r"[A-Za-z0-9_$]{1,32}")
_IDENTITY = "rlc-gateway", "ICCP blocks 1 and 2", version("rlc-gateway")
_RESPONSE_OVERHEAD = 32
# Once it has sent so much, `poll` gives the engine its turn before the next transfer set.
_OCTETS_A_POLL = 250_000


def is_reserved(item: str) -> bool:
    return item in _TRANSFER_SETS or item in objects.DOMAIN_TYPES or item in objects.VCC_TYPES


class Server:
    """`denied` hears the name of each object that the peer tried to write and may not."""

    def __init__(
        self,
        table: Table,
        pdu_size: int,
        send: Callable[[bytes], None],
        denied: Callable[[Name], None],
    ) -> None:
        self._table, self._pdu_size, self._send, self._denied = table, pdu_size, send, denied
        # Those of the values that it has sent. Its owner takes them from here.
        self.receipts: list[Receipt] = []
        self._free = dict(_TRANSFER_SETS)
        self._running: dict[Name, TransferSet] = {}

    def request(self, content: bytes, now: Instant) -> None:
        invoke_id, (service, arguments) = mms.to_confirmed(content)
        if not 0 <= invoke_id < 2**32:
            raise PeerError(f"invoke id {invoke_id}")
        try:
            if answer := self._answer(service, arguments, now):
                self._check_fits(len(answer))
                pdu = mms.confirmed(mms.RESPONSE, invoke_id, answer)
            else:
                pdu = mms.reject(invoke_id, is_known_service=False)
        except RefusedError as refusal:
            pdu = mms.error(invoke_id, refusal.args[0])
        except PeerError:
            pdu = mms.reject(invoke_id, is_known_service=True)
        self._send(pdu)

    def acknowledged(self, what: Element, results: list[Element]) -> bool:
        """Take the peer's report if it is the acknowledgement of a critical one of ours."""
        names = mms.to_variables(what[1]) if what[0] == mms.LIST and 0 < len(results) < 3 else []
        if not names or names[0].item != objects.ACKNOWLEDGEMENT:
            return False
        if (name := objects.to_reference(results[0])) in self._running:
            self._running[name].acknowledge_by = inf
        return True

    def poll(self, now: Instant) -> float:
        """Send the reports that are due, and return the time at which to be called again."""
        sent = 0
        for name in list(self._running):
            if sent > _OCTETS_A_POLL:
                return now.monotonic
            # Each goes to the back, so that the next call begins where this one ends.
            self._running[name] = self._running.pop(name)
            for report in self._running[name].reports(now, self._pdu_size):
                self._send(report)
                sent += len(report)
        return min((transfer_set.deadline for transfer_set in self._running.values()), default=inf)

    def close(self) -> None:
        for name in list(self._running):
            self._stop(name)

    def _answer(self, service: int, arguments: bytes, now: Instant) -> bytes | None:
        match service:
            case mms.IDENTIFY:
                return tlv(0xA2, *map(mms.text, (0x80, 0x81, 0x82), _IDENTITY))
            case mms.NAMES:
                return self._names(fields(arguments))
            case mms.TYPE:
                description = self._type(mms.to_name(only(fields(arguments)[0xA0])))
                if description is None:
                    raise RefusedError(Error.NO_SUCH_OBJECT)
                return tlv(mms.TYPE, tlv(0x80, b"\0"), tlv(0xA2, description))
            case mms.READ:
                return self._read(fields(arguments))
            case mms.WRITE:
                what, data = mms.pair(arguments)
                names, values = self._named(what), elements(data)
                if len(names) != len(values):
                    raise PeerError("a write with too many or too few values")
                # To enable a large data set costs milliseconds, which a peer must not multiply.
                if len(set(names)) < len(names):
                    raise PeerError("a write that names one variable twice")
                failures = (self._write(*each, now) for each in zip(names, values, strict=True))
                return tlv(mms.WRITE, *(f.encode() if f else tlv(0x81) for f in failures))
            case mms.DEFINE:
                name, members = mms.pair(arguments)
                self._define(mms.to_name(name), mms.to_variables(members))
                return tlv(0x8B)
            case mms.MEMBERS:
                listed = mms.variables(self._named((mms.DATA_SET, arguments)), 0xA1)
                return tlv(mms.MEMBERS, tlv(0x80, b"\xff"), listed)
            case mms.DELETE:
                return self._delete(fields(arguments))
        return None

    def _check_fits(self, size: int) -> None:
        if size > self._pdu_size - _RESPONSE_OVERHEAD // 2:
            raise RefusedError(Error.ANSWER_TOO_LONG)

    def _named(self, what: Element) -> list[Name]:
        if what[0] == mms.LIST:
            return mms.to_variables(what[1])
        if (members := self._table.data_sets.get(mms.to_name(only(what[1])))) is None:
            raise RefusedError(Error.NO_SUCH_OBJECT)
        return members

    def _is_transfer_set(self, name: Name) -> bool:
        return name.domain == self._table.domain and name.item in _TRANSFER_SETS

    def _type(self, name: Name) -> bytes | None:
        """The description of a variable, or None if the peer has no such variable."""
        if name in self._table.types:
            return self._table.types[name].description
        if name in objects.VERSIONS:
            return objects.VCC_TYPES[objects.VERSIONS[0].item]
        if self._is_transfer_set(name):
            return objects.transfer_set_type(self._table.edition)
        fixed = {VCC: objects.VCC_TYPES, self._table.domain: objects.DOMAIN_TYPES}
        return fixed.get(name.domain, {}).get(name.item)

    def _names(self, given: ber.Fields) -> bytes:
        table, (scope, domain) = self._table, only(given[0xA1])
        within = mms.to_text(domain) if scope == 0x81 else VCC
        table.note_domain(within)
        if within not in (VCC, table.domain):
            raise RefusedError(Error.NO_SUCH_OBJECT)
        match to_int(only(given[0xA0])[1]) if scope != 0x82 else None:
            case mms.VARIABLES:
                items = [name.item for name in table.types if name.domain == within]
                items += objects.DOMAIN_TYPES if within else objects.VCC_TYPES
            case mms.DATA_SETS:
                items = [name.item for name in table.data_sets if name.domain == within]
            case mms.DOMAINS if within == VCC:
                items = [table.domain]
            case _:
                items = []
        after = mms.to_text(given.get(0x82, b""))
        items = sorted(item for item in items if item > after)
        sizes = (2 + len(item) for item in items)
        page = next(mms.split(items, sizes, self._pdu_size - _RESPONSE_OVERHEAD), ())
        more = tlv(0x81, b"\xff" if len(page) < len(items) else b"\0")
        return tlv(mms.NAMES, tlv(0xA0, *(mms.text(0x1A, item) for item in page)), more)

    def _read(self, given: ber.Fields) -> bytes:
        names, served = self._named(only(given[0xA1])), self._table.values
        results = (served[n].data if n in served else self._read_fixed(n) for n in names)
        repeated = tlv(0xA0, given[0xA1]) if any(given.get(0x80, b"")) else b""
        answer = tlv(mms.READ, repeated, tlv(0xA1, *results))
        self._check_fits(len(answer))
        self._table.is_taken |= not served.keys().isdisjoint(names)
        take_receipts((served[name] for name in names if name in served), self.receipts)
        return answer

    def _read_fixed(self, name: Name) -> bytes:
        table = self._table
        table.note_domain(name.domain)
        if name in objects.VERSIONS:
            return tlv(mms.STRUCTURE, integer(SIGNED, table.edition), integer(SIGNED, 8))
        if name == objects.FEATURES:
            return ber.bits(mms.BITS, 12, 0, 1)
        if name == (table.domain, objects.TABLE_ID):
            return mms.text(mms.STRING, table.id)
        if name == (table.domain, objects.NEXT_TRANSFER_SET):
            if not self._free:
                return Failure.TEMPORARILY_UNAVAILABLE.encode()
            del self._free[item := next(iter(self._free))]
            return objects.reference(Name(table.domain, item))
        if self._is_transfer_set(name):
            running = self._running.get(name)
            asked = running.asked if running else objects.Transfer(Name(VCC, ""))
            return asked.encode(table.edition)
        return (Failure.ACCESS_DENIED if self._type(name) else Failure.NO_SUCH_OBJECT).encode()

    def _write(self, name: Name, data: Element, now: Instant) -> Failure | None:
        table = self._table
        if not self._is_transfer_set(name):
            self._denied(name)
            return Failure.ACCESS_DENIED if self._type(name) else Failure.NO_SUCH_OBJECT
        if (asked := objects.to_transfer(data)) is None:
            return Failure.WRONG_TYPE
        if not asked.enabled:
            self._stop(name)
            return None
        times = asked.interval, asked.time_limit, asked.buffer_time, asked.integrity
        if asked.data_set not in table.data_sets or asked.block_data or min(times) < 0:
            return Failure.INCONSISTENT_ATTRIBUTE
        others = sum(len(t.members) for t in table.running if t is not self._running.get(name))
        if others + len(table.data_sets[asked.data_set]) > table.max_members:
            return Failure.TEMPORARILY_UNAVAILABLE
        self._stop(name)
        del self._free[name.item]
        self._running[name] = TransferSet(name, asked, table, self.receipts, now)
        table.running.append(self._running[name])
        table.is_taken = True
        return None

    def _stop(self, name: Name) -> None:
        self._free[name.item] = None
        if name in self._running:
            self._table.running.remove(self._running.pop(name))

    def _define(self, name: Name, members: list[Name]) -> None:
        table = self._table
        table.note_domain(name.domain)
        if name.domain not in (VCC, table.domain):
            raise RefusedError(Error.ACCESS_DENIED)
        if not _IDENTIFIER.fullmatch(name.item):
            raise RefusedError(Error.INVALID_NAME)
        if name in table.data_sets:
            raise RefusedError(Error.NAME_EXISTS)
        others = set(members) - table.types.keys()
        if not members or others - {(table.domain, item) for item in objects.SPECIAL}:
            raise RefusedError(Error.UNDEFINED_OBJECT)
        total = len(members) + sum(map(len, table.data_sets.values()))
        if len(table.data_sets) >= MAX_DATA_SETS or total > table.max_members:
            raise RefusedError(Error.NO_ROOM)
        table.data_sets[name] = members

    def _delete(self, given: ber.Fields) -> bytes:
        data_sets = self._table.data_sets
        if scope := to_int(given.get(0x80, b"\0")):
            # The scopes after 0, which lists names, are the association, a domain and the VCC.
            domain = mms.to_text(given[0x82]) if scope == 2 else VCC if scope == 3 else None
            matched = {name for name in data_sets if name.domain == domain}
        else:
            matched = data_sets.keys() & map(mms.to_name, elements(given[0xA1]))
        if any(running.asked.data_set in matched for running in self._table.running):
            raise RefusedError(Error.IN_USE)
        for name in matched:
            del data_sets[name]
        return tlv(mms.DELETE, integer(0x80, len(matched)), integer(0x81, len(matched)))
