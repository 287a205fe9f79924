"""Association control (ISO 8650): who calls whom, and whether the call is accepted."""

from enum import IntEnum
from typing import NamedTuple

from gateway.iccp.ber import INTEGER, OID, Fields, fields, integer, oid, tlv, to_int, to_oid
from gateway.iccp.errors import PeerError

RELEASE_REQUEST, RELEASE_RESPONSE = tlv(0x62, integer(0x80, 0)), tlv(0x63, integer(0x80, 0))
_AARQ, _AARE, _RESULT, _DIAGNOSTIC, _USER_INFORMATION, _EXTERNAL = (
    0x60,
    0x61,
    0xA2,
    0xA3,
    0xBE,
    0x28,
)
# The tags of AP titles. Each one's AE qualifier has the next tag.
_CALLED, _RESPONDING, _CALLING = 0xA2, 0xA4, 0xA6
# Peers name one of two application contexts and mean the same by both, so theirs is not checked.
_CONTEXT = tlv(0xA1, tlv(OID, oid("1.0.9506.2.3")))


class Title(NamedTuple):
    """The name of one end. A peer may leave out either part."""

    ap_title: str | None = None
    ae_qualifier: int | None = None

    def __str__(self) -> str:
        qualifier = "none" if self.ae_qualifier is None else self.ae_qualifier
        return f"AP title {self.ap_title or 'none'}, AE qualifier {qualifier}"

    def contradicts(self, expected: "Title") -> bool:
        """Whether a part that both give differs."""
        return any(None not in two and two[0] != two[1] for two in zip(self, expected, strict=True))

    def admits(self, caller: "Title") -> bool:
        """A caller must give all that we know it by."""
        return self in (caller, Title(caller.ap_title))


class Refusal(IntEnum):
    NO_REASON_GIVEN = 1
    APPLICATION_CONTEXT_NOT_SUPPORTED = 2
    CALLING_AP_TITLE_NOT_RECOGNIZED = 3
    CALLING_AE_QUALIFIER_NOT_RECOGNIZED = 5
    CALLED_AP_TITLE_NOT_RECOGNIZED = 7
    CALLED_AE_QUALIFIER_NOT_RECOGNIZED = 9


def request(calling: Title, called: Title, context: int, initiate: bytes) -> bytes:
    titles = _title(_CALLED, called) + _title(_CALLING, calling)
    return tlv(_AARQ, _CONTEXT, titles, _user_information(context, initiate))


def read_request(apdu: bytes) -> tuple[Title, Title, bytes]:
    """The calling title, the called title and MMS's Initiate."""
    given = fields(apdu, _AARQ)
    return _read_title(_CALLING, given), _read_title(_CALLED, given), _initiate(given)


def accept(responding: Title, context: int, initiate: bytes) -> bytes:
    return _response(0, 0, _title(_RESPONDING, responding) + _user_information(context, initiate))


def refuse(why: Refusal) -> bytes:
    return _response(1, why, b"")


def read_response(apdu: bytes) -> tuple[Title, bytes]:
    """The responding title and the answer to MMS's Initiate."""
    given = fields(apdu, _AARE)
    if to_int(fields(given[_RESULT])[INTEGER]):
        from_user = fields(given[_DIAGNOSTIC]).get(0xA1)
        code = to_int(fields(from_user)[INTEGER]) if from_user else 0
        why = Refusal(code) if code in set(Refusal) else Refusal.NO_REASON_GIVEN
        words = why.name.lower().replace("_", " ").replace(" ap ", " AP ").replace(" ae ", " AE ")
        raise PeerError(f"a refusal of the association: {words}")
    return _read_title(_RESPONDING, given), _initiate(given)


def _response(result: int, diagnostic: int, rest: bytes) -> bytes:
    why = tlv(_DIAGNOSTIC, tlv(0xA1, integer(INTEGER, diagnostic)))
    return tlv(_AARE, _CONTEXT, tlv(_RESULT, integer(INTEGER, result)), why, rest)


def _title(tag: int, title: Title) -> bytes:
    encoded = tlv(tag, tlv(OID, oid(title.ap_title))) if title.ap_title else b""
    if title.ae_qualifier is not None:
        encoded += tlv(tag + 1, integer(INTEGER, title.ae_qualifier))
    return encoded


def _read_title(tag: int, given: Fields) -> Title:
    return Title(
        to_oid(fields(given[tag])[OID]) if tag in given else None,
        to_int(fields(given[tag + 1])[INTEGER]) if tag + 1 in given else None,
    )


def _user_information(context: int, pdu: bytes) -> bytes:
    return tlv(_USER_INFORMATION, tlv(_EXTERNAL, integer(INTEGER, context), tlv(0xA0, pdu)))


def _initiate(given: Fields) -> bytes:
    external = fields(given[_USER_INFORMATION], _EXTERNAL)
    return external.get(0x81) or external[0xA0]
