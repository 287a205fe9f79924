"""The presentation layer (ISO 8823): numbers for two contexts, ACSE and MMS, both in BER."""

from gateway.iccp.ber import INTEGER, OID, SEQUENCE, elements, fields, integer, oid, tlv, to_int
from gateway.iccp.errors import PeerError

ACSE, MMS, BER = oid("2.2.1.0.1"), oid("1.0.9506.2.1"), oid("2.1.1")
_SET, _PARAMETERS, _USER_DATA = 0x31, 0xA2, 0x61
_CALLING, _CALLED, _RESPONDING, _CONTEXTS, _RESULTS = 0x81, 0x82, 0x83, 0xA4, 0xA5
_NORMAL_MODE = tlv(0xA0, integer(0x80, 1))
_ACCEPTED = tlv(SEQUENCE, integer(0x80, 0), tlv(0x81, BER))
_UNSUPPORTED = tlv(SEQUENCE, integer(0x80, 2), integer(0x82, 1))
_MAX_CONTEXTS = 16


class Presentation:
    def __init__(self) -> None:
        # The caller chooses the numbers. These are ours.
        self.contexts = {ACSE: 1, MMS: 3}
        self.calling = self.called = b""
        self._results = b""

    def connect(self, calling: bytes, called: bytes, apdu: bytes) -> bytes:
        contexts = (
            tlv(SEQUENCE, integer(INTEGER, number), tlv(OID, syntax), tlv(SEQUENCE, tlv(OID, BER)))
            for syntax, number in self.contexts.items()
        )
        selectors = _optional(_CALLING, calling) + _optional(_CALLED, called)
        return self._handshake(selectors + tlv(_CONTEXTS, *contexts), apdu)

    def read_connect(self, ppdu: bytes) -> bytes:
        """Take the caller's selectors and context numbers, and return its APDU."""
        given = fields(ppdu, _SET, _PARAMETERS)
        self.calling, self.called = given.get(_CALLING, b""), given.get(_CALLED, b"")
        self.contexts = {}
        if len(proposed := elements(given[_CONTEXTS])) > _MAX_CONTEXTS:
            raise PeerError(f"more than {_MAX_CONTEXTS} presentation contexts")
        for _, definition in proposed:
            context = fields(definition)
            is_ours = context[OID] in (ACSE, MMS) and (OID, BER) in elements(context[SEQUENCE])
            if is_ours:
                self.contexts[context[OID]] = to_int(context[INTEGER])
            self._results += _ACCEPTED if is_ours else _UNSUPPORTED
        if len(self.contexts) < 2:
            raise PeerError("a call that does not propose ACSE and MMS in BER")
        return self._content(ACSE, given[_USER_DATA])

    def accept(self, selector: bytes, apdu: bytes) -> bytes:
        results = tlv(_RESULTS, self._results)
        return self._handshake(_optional(_RESPONDING, selector) + results, apdu)

    def refuse(self, apdu: bytes) -> bytes:
        return tlv(SEQUENCE, tlv(_RESULTS, self._results), self.wrap(ACSE, apdu))

    def read_answer(self, ppdu: bytes) -> bytes:
        """The APDU in an acceptance or a refusal."""
        path = (SEQUENCE,) if ppdu[:1] == bytes((SEQUENCE,)) else (_SET, _PARAMETERS)
        return self._content(ACSE, fields(ppdu, *path)[_USER_DATA])

    def wrap(self, syntax: bytes, pdu: bytes) -> bytes:
        context = integer(INTEGER, self.contexts[syntax])
        return tlv(_USER_DATA, tlv(SEQUENCE, context, tlv(0xA0, pdu)))

    def unwrap(self, syntax: bytes, ppdu: bytes) -> bytes:
        return self._content(syntax, fields(ppdu)[_USER_DATA])

    def _content(self, syntax: bytes, user_data: bytes) -> bytes:
        if len(values := elements(user_data)) != 1:
            raise PeerError(f"{len(values)} PDUs in one message")
        value = fields(values[0][1])
        if to_int(value[INTEGER]) != self.contexts[syntax]:
            raise PeerError("a message in the wrong presentation context")
        # A PDU comes either as one ASN.1 value or as plain octets.
        return value.get(0x81) or value[0xA0]

    def _handshake(self, parameters: bytes, apdu: bytes) -> bytes:
        return tlv(_SET, _NORMAL_MODE, tlv(_PARAMETERS, parameters, self.wrap(ACSE, apdu)))


def _optional(tag: int, selector: bytes) -> bytes:
    return tlv(tag, selector) if selector else b""
