"""The layers joined into one state machine: octets in, events out, and no I/O."""

from enum import Enum, auto
from typing import NamedTuple

from gateway.iccp import acse, mms, session
from gateway.iccp.ber import only, tlv
from gateway.iccp.cotp import Transport
from gateway.iccp.errors import PeerError, UsageError
from gateway.iccp.presentation import ACSE, MMS, Presentation
from gateway.iccp.session import Spdu

# The second leaves room for the layers' own octets around the largest PDU.
MAX_CALL, MAX_MESSAGE = 10_240, 66_000


class Address(NamedTuple):
    """One end: its title, and its transport, session and presentation selectors."""

    title: acse.Title
    tsel: bytes = b""
    ssel: bytes = b""
    psel: bytes = b""

    def __str__(self) -> str:
        selectors = zip(("TSEL", "SSEL", "PSEL"), self[1:], strict=True)
        return ", ".join([str(self.title), *(f"{n} {s.hex() or 'none'}" for n, s in selectors)])


class Call(NamedTuple):
    """A peer asks for an association. Answer with `accept` or `refuse`."""

    calling: Address
    called: Address


class Accepted(NamedTuple):
    """The peer has accepted our call."""

    title: acse.Title


class Pdu(NamedTuple):
    tag: int
    content: bytes


Event = Call | Accepted | Pdu


class State(Enum):
    LISTENING = auto()
    CALLED = auto()
    CALLING = auto()
    OPEN = auto()
    # We have asked to conclude, or have agreed to, or have asked to release.
    CONCLUDING = auto()
    CONCLUDED = auto()
    RELEASING = auto()
    CLOSED = auto()


class Connection:
    """It listens unless told to `call`. Once it has raised PeerError, it is CLOSED."""

    def __init__(self, pdu_size: int = mms.MAX_PDU) -> None:
        self.state, self.pdu_size = State.LISTENING, pdu_size
        self._transport, self._presentation = Transport(MAX_CALL), Presentation()
        self._expected = acse.Title()
        self._initiated = b""

    def receive(self, data: bytes) -> None:
        self._transport.incoming += data

    def data_to_send(self) -> bytes:
        data = bytes(self._transport.outgoing)
        self._transport.outgoing.clear()
        return data

    def next_event(self) -> Event | None:
        """None when more octets are needed. The state may have changed all the same."""
        try:
            while self.state not in (State.CALLED, State.CLOSED):
                if (message := self._transport.next_message()) is None:
                    break
                if event := self._take(session.decode(message)):
                    return event
        except PeerError:
            self.state = State.CLOSED
            raise
        return None

    def call(self, us: Address, them: Address) -> None:
        self._move(State.LISTENING, State.CALLING)
        self._expected = them.title
        initiate = mms.initiate(mms.INITIATE, self.pdu_size)
        apdu = acse.request(us.title, them.title, self._presentation.contexts[MMS], initiate)
        ppdu = self._presentation.connect(us.psel, them.psel, apdu)
        spdu = session.encode(Spdu(session.CONNECT, ppdu, us.ssel, them.ssel))
        self._transport.connect(us.tsel, them.tsel, spdu)

    def accept(self, us: Address) -> None:
        self._move(State.CALLED, State.OPEN)
        self._transport.limit = MAX_MESSAGE
        apdu = acse.accept(us.title, self._presentation.contexts[MMS], self._initiated)
        self._send(Spdu(session.ACCEPT, self._presentation.accept(us.psel, apdu), called=us.ssel))

    def refuse(self, why: acse.Refusal) -> None:
        self._move(State.CALLED, State.CLOSED)
        self._send(Spdu(session.REFUSE, self._presentation.refuse(acse.refuse(why))))

    def send(self, pdu: bytes) -> None:
        if self.state is not State.OPEN or len(pdu) > self.pdu_size:
            raise UsageError(f"a PDU of {len(pdu)} octets cannot be sent while {self.state.name}")
        self._send_pdu(pdu)

    def conclude(self) -> None:
        """Begin an orderly release, at the end of which the state is CLOSED."""
        self._move(State.OPEN, State.CONCLUDING)
        self._send_pdu(tlv(mms.CONCLUDE))

    def _take(self, spdu: Spdu) -> Event | None:
        match self.state, spdu.kind:
            case _, session.ABORT:
                raise PeerError("an abort")
            case State.LISTENING, session.CONNECT:
                return self._called(spdu)
            case State.CALLING, session.ACCEPT | session.REFUSE:
                return self._answered(spdu)
            case State.LISTENING | State.CALLING, _:
                raise PeerError(f"SPDU {spdu.kind} before there is an association")
            case _, session.DATA:
                return self._data(Pdu(*only(self._presentation.unwrap(MMS, spdu.user_data))))
            case _, session.FINISH:
                answer = self._presentation.wrap(ACSE, acse.RELEASE_RESPONSE)
                self._send(Spdu(session.DISCONNECT, answer))
                self.state = State.CLOSED
            case _, session.DISCONNECT:
                self.state = State.CLOSED
            case _:
                raise PeerError(f"an unexpected SPDU {spdu.kind}")
        return None

    def _called(self, spdu: Spdu) -> Call:
        transport, presentation = self._transport, self._presentation
        calling, called, initiate = acse.read_request(presentation.read_connect(spdu.user_data))
        self.pdu_size = min(self.pdu_size, mms.agreed_size(mms.INITIATE, initiate))
        self._initiated = mms.initiate(mms.INITIATED, self.pdu_size, initiate)
        self.state = State.CALLED
        return Call(
            Address(calling, transport.calling, spdu.calling, presentation.calling),
            Address(called, transport.called, spdu.called, presentation.called),
        )

    def _answered(self, spdu: Spdu) -> Accepted:
        if spdu.user_data:
            title, initiated = acse.read_response(self._presentation.read_answer(spdu.user_data))
        if spdu.kind == session.REFUSE or not spdu.user_data:
            raise PeerError("a refusal of the session: check the selectors")
        if title.contradicts(self._expected):
            raise PeerError(f"an answer from {title}, not from {self._expected}")
        self.pdu_size = min(self.pdu_size, mms.agreed_size(mms.INITIATED, initiated))
        self.state, self._transport.limit = State.OPEN, MAX_MESSAGE
        return Accepted(title)

    def _data(self, pdu: Pdu) -> Pdu | None:
        if pdu.tag == mms.CONCLUDE:
            self._send_pdu(tlv(mms.CONCLUDED))
            if self.state is State.OPEN:
                self.state = State.CONCLUDED
        elif pdu.tag == mms.CONCLUDED and self.state is State.CONCLUDING:
            self._send(Spdu(session.FINISH, self._presentation.wrap(ACSE, acse.RELEASE_REQUEST)))
            self.state = State.RELEASING
        elif self.state is State.OPEN:
            return pdu
        return None

    def _send_pdu(self, pdu: bytes) -> None:
        self._transport.send(session.DATA_HEADER + self._presentation.wrap(MMS, pdu))

    def _send(self, spdu: Spdu) -> None:
        self._transport.send(session.encode(spdu))

    def _move(self, before: State, after: State) -> None:
        if self.state is not before:
            raise UsageError(f"{after.name} follows {before.name}, not {self.state.name}")
        self.state = after
