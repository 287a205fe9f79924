"""The objects that every TASE.2 server has, and the structure that sets up a transfer set."""

from enum import IntFlag
from typing import NamedTuple

from gateway.iccp.ber import Element, elements, first_octet, integer, tlv, to_int
from gateway.iccp.indications import INT16, INT32, structure
from gateway.iccp.mms import (
    BITS,
    BOOLEAN,
    SIGNED,
    STRING,
    STRUCTURE,
    UNSIGNED,
    VCC,
    Name,
    text,
    to_text,
)

# In the VCC's scope. Peers spell the version in both ways.
VERSIONS = Name(VCC, "TASE2_Version"), Name(VCC, "TASE.2_Version")
FEATURES = Name(VCC, "Supported_Features")
# In the domain.
TABLE_ID, NEXT_TRANSFER_SET = "Bilateral_Table_ID", "Next_DSTransfer_Set"
ACKNOWLEDGEMENT = "Transfer_Report_ACK"
# A data set may list these beside its points, and each report fills them in.
SET_NAME, CONDITIONS = "Transfer_Set_Name", "DSConditions_Detected"
TIME_STAMP, EVENT_CODE = "Transfer_Set_Time_Stamp", "Event_Code_Detected"
SPECIAL = SET_NAME, CONDITIONS, TIME_STAMP, EVENT_CODE

_TEXT, _FIVE_BITS, _BOOLEAN = integer(STRING, -32), integer(BITS, 5), tlv(BOOLEAN)
_REFERENCE = structure(Scope=integer(UNSIGNED, 8), DomainName=_TEXT, Name=_TEXT)
_VERSION = structure(MajorVersionNumber=INT16, MinorVersionNumber=INT16)
VCC_TYPES = {VERSIONS[0].item: _VERSION, FEATURES.item: integer(BITS, 12)}
DOMAIN_TYPES = {
    TABLE_ID: _TEXT,
    NEXT_TRANSFER_SET: _REFERENCE,
    SET_NAME: _REFERENCE,
    CONDITIONS: _FIVE_BITS,
    TIME_STAMP: INT32,
    EVENT_CODE: INT16,
}


def transfer_set_type(edition: int) -> bytes:
    switches = ["BlockData", "Critical", "RBE", "AllChangesReported", "Status"]
    if edition < 2000:
        switches.remove("AllChangesReported")
    return structure(
        DataSetName=_REFERENCE,
        StartTime=INT32,
        **dict.fromkeys(("Interval", "TLE", "BufferTime", "IntegrityCheck"), INT16),
        DSConditionsRequested=_FIVE_BITS,
        **dict.fromkeys(switches, _BOOLEAN),
        EventCodeRequested=INT16,
    )


class Condition(IntFlag):
    """When to report. The other two, an operator's request and an external event, never arise."""

    INTERVAL = 0x80
    INTEGRITY = 0x40
    CHANGE = 0x20

    def encode(self) -> bytes:
        return tlv(BITS, bytes((3, self)))


def reference(name: Name) -> bytes:
    scope = integer(UNSIGNED, name.domain != VCC)
    return tlv(STRUCTURE, scope, text(STRING, name.domain), text(STRING, name.item))


def to_reference(data: Element) -> Name | None:
    match elements(data[1]) if data[0] == STRUCTURE else None:
        case [(0x85 | 0x86, scope), (0x8A, domain), (0x8A, item)]:
            return Name(to_text(domain) if to_int(scope) else VCC, to_text(item))
    return None


class Transfer(NamedTuple):
    """DSTransferSet: what a client asks of a transfer set. Times are in seconds."""

    data_set: Name
    start_time: int = 0
    interval: int = 0
    time_limit: int = 0
    buffer_time: int = 0
    integrity: int = 0
    conditions: Condition = Condition(0)
    block_data: bool = False
    critical: bool = False
    by_exception: bool = False
    all_changes: bool = False
    enabled: bool = False
    event_code: int = 0

    def encode(self, edition: int) -> bytes:
        switches = [self.block_data, self.critical, self.by_exception, self.enabled]
        if edition >= 2000:
            switches.insert(3, self.all_changes)
        return tlv(
            STRUCTURE,
            reference(self.data_set),
            *(integer(SIGNED, seconds) for seconds in self[1:6]),
            self.conditions.encode(),
            *(tlv(BOOLEAN, b"\xff" if on else b"\0") for on in switches),
            integer(SIGNED, self.event_code),
        )


def to_transfer(data: Element) -> Transfer | None:
    """None if the data is not the structure of either edition."""
    parts = elements(data[1]) if data[0] == STRUCTURE else []
    if len(parts) == 12:
        parts.insert(10, (BOOLEAN, b"\0"))
    tags = [SIGNED if tag == UNSIGNED else tag for tag, _ in parts]
    if tags != [STRUCTURE, *[SIGNED] * 5, BITS, *[BOOLEAN] * 5, SIGNED]:
        return None
    if (data_set := to_reference(parts[0])) is None:
        return None
    start, interval, limit, buffer, integrity = (to_int(content) for _, content in parts[1:6])
    block, critical, by_exception, all_changes, enabled = (any(on) for _, on in parts[7:12])
    conditions = Condition(first_octet(parts[6][1]) & 0xE0)
    return Transfer(
        data_set, start, interval, limit, buffer, integrity, conditions,
        block, critical, by_exception, all_changes, enabled, to_int(parts[12][1]),
    )  # fmt: skip
