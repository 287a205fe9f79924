"""Feeds each ICCP parser damaged copies of real messages. Any error but the peer's is a failure.

python -m benchmarks.iccp_fuzz --inputs 1000000
"""

import gc
import random
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

import click

from gateway.clock import Instant
from gateway.iccp import acse, ber, client, mms, objects, session
from gateway.iccp.address import IccpAddress
from gateway.iccp.client import Client
from gateway.iccp.connection import Address, Call, Connection
from gateway.iccp.errors import PeerError, RefusedError
from gateway.iccp.indications import TYPES, Indication, described
from gateway.iccp.mms import Name
from gateway.iccp.presentation import MMS, Presentation
from gateway.iccp.server import Server
from gateway.iccp.subscription import Subscription, Wanted
from gateway.iccp.table import Table, Value

_NOW = Instant(1_800_000_000_000, 0.0)
_END = Address(acse.Title("1.1.1", 1), b"\0\1", b"\0\1", b"\0\0\0\1")
_POINTS = {Name("Q", name): of for name, of in TYPES.items()}
_WANTED = Wanted("Q", "BLT1", _POINTS | {Name("Q", "ABSENT"): TYPES["Real"]}, 2, True)
_EDGES = 0, 1, 0x1F, 0x7F, 0x80, 0x81, 0x84, 0xA0, 0xA1, 0xA2, 0xFF
_Damage = Callable[[bytes], bytes]


def damaged(rng: random.Random, data: bytes) -> bytes:
    """Mostly the damage is inside sound BER, so that it gets past the outer lengths."""
    with suppress(PeerError):
        if (parts := ber.elements(data)) and rng.random() < 0.85:
            at = rng.randrange(len(parts))
            tag, content = parts[at]
            parts[at : at + 1] = rng.choices(
                (
                    [(tag, damaged(rng, content))],
                    [],
                    [parts[at]] * 2,
                    [(rng.choice(_EDGES), content)],
                ),
                (17, 1, 1, 1),
            )[0]
            return b"".join(ber.tlv(*part) for part in parts)
    at = rng.randrange(len(data) + 1)
    new = rng.choice((b"", bytes((rng.choice(_EDGES),)), rng.randbytes(rng.randrange(1, 9))))
    return data[:at] + new + data[at + rng.choice((0, 1, 1, 1, 2, len(data))) :]


def _at(turn: int, damage: _Damage) -> Iterator[_Damage]:
    """Leaves messages whole until that turn."""
    yield from [bytes] * turn
    yield damage
    while True:
        yield bytes


def _connections(rng: random.Random, damage: _Damage) -> None:
    """TPKT and COTP, with every layer behind them, at any moment of an association's life."""
    caller, called, harm = Connection(), Connection(), _at(rng.randrange(8), damage)
    caller.call(_END, _END)
    for turn in range(8):
        source, sink = (called, caller) if turn % 2 else (caller, called)
        sink.receive(next(harm)(source.data_to_send()))
        for event in iter(sink.next_event, None):
            if isinstance(event, Call):
                sink.accept(_END)
            elif sink.state.name == "OPEN":
                sink.conclude()


def _table() -> Table:
    table = Table("Q", "BLT1")
    table.offer(_POINTS)
    table.put(
        Value(name, of.encode(Indication(1, 4, _NOW.time_ms))) for name, of in _POINTS.items()
    )
    return table


def _browse() -> client.Task[None]:
    yield from client.identify()
    with suppress(RefusedError):
        names = yield from client.variables_in("Q")
        yield from client.describe(next(iter(_POINTS)))
        yield from client.read([*names[:3], Name("Q", "DSTrans1")])
        yield ber.tlv(mms.MEMBERS, Name("Q", "RLC_1").encode())


def _conversation(harm_requests: Iterator[_Damage], harm_answers: Iterator[_Damage]) -> None:
    """Our client subscribes to our server, browses it, and takes two reports."""
    requests: list[bytes] = []
    answers: list[bytes] = []
    table = _table()
    server = Server(table, 4000, answers.append, lambda name: None)
    asker = Client(4000, requests.append, 5.0, _NOW)
    subscription = Subscription(asker, _WANTED)
    subscription.poll(_NOW)
    asker.start(_browse())
    for now in _NOW, Instant(_NOW.time_ms + 1000, 1.0), Instant(_NOW.time_ms + 2000, 2.0):
        server.poll(now)
        asker.poll(now, 60)
        while requests or answers:
            if requests:
                server.request(ber.only(next(harm_requests)(requests.pop(0)))[1], now)
            tag, content = ber.only(next(harm_answers)(answers.pop(0)))
            if tag == mms.UNCONFIRMED:
                what, data = mms.pair(ber.only(content)[1])
                server.acknowledged(what, ber.elements(data))
                subscription.report(what, ber.elements(data), now)
            else:
                asker.answer(tag, content, now)
            asker.poll(now, 60)
        table.put(list(table.values.values())[:2])


def _parser(parse: Callable[[bytes], object], *samples: bytes) -> "_Target":
    return lambda rng, damage: parse(damage(rng.choice(samples)))


def _point(rng: random.Random, damage: _Damage) -> None:
    of = rng.choice(list(TYPES.values()))
    data = ber.only(damage(of.encode(Indication(1, 4, _NOW.time_ms))))
    IccpAddress(Name("Q", "P"), of).sample(of.decode(data) or "another type")


_Target = Callable[[random.Random, _Damage], object]
_INITIATE = mms.initiate(mms.INITIATE)
_AARQ = acse.request(_END.title, _END.title, 3, _INITIATE)
_CP = Presentation().connect(_END.psel, _END.psel, _AARQ)
_AARES = acse.accept(_END.title, 3, _INITIATE), acse.refuse(acse.Refusal.NO_REASON_GIVEN)
_TRANSFERS = (objects.Transfer(Name("Q", "DS")).encode(edition) for edition in (1996, 2000))
TARGETS: dict[str, _Target] = {
    "tpkt and cotp": _connections,
    "session": _parser(
        session.decode, session.encode(session.Spdu(session.CONNECT, _CP * 2, b"1"))
    ),
    "presentation call": _parser(lambda data: Presentation().read_connect(data), _CP),
    "presentation answer": _parser(Presentation().read_answer, _CP, Presentation().refuse(_AARQ)),
    "presentation data": _parser(
        partial(Presentation().unwrap, MMS), Presentation().wrap(MMS, _AARQ)
    ),
    "acse call": _parser(acse.read_request, _AARQ),
    "acse answer": _parser(acse.read_response, *_AARES),
    "mms initiate": _parser(partial(mms.initiate, mms.INITIATED, 1000), _INITIATE),
    "points": _point,
    "point types": _parser(described, *(of.description for of in TYPES.values())),
    "transfer sets": _parser(lambda data: objects.to_transfer(ber.only(data)), *_TRANSFERS),
    "server": lambda rng, damage: _conversation(_at(rng.randrange(15), damage), _at(0, bytes)),
    "client": lambda rng, damage: _conversation(_at(0, bytes), _at(rng.randrange(18), damage)),
}


def fuzz(target: str, inputs: int, seed: int) -> tuple[int, float]:
    """How many inputs were found to be the peer's fault, and the longest that any one took."""
    rng, faults, longest = random.Random(f"{target} {seed}"), 0, 0.0
    for _ in range(inputs):
        began = time.thread_time()
        try:
            TARGETS[target](rng, partial(damaged, rng))
        except PeerError:
            faults += 1
        longest = max(longest, time.thread_time() - began)
    return faults, longest


@click.command(help=__doc__)
@click.option("--inputs", default=1_000_000, help="In all, shared evenly among the parsers.")
@click.option("--seed", default=1)
def main(inputs: int, seed: int) -> None:
    each = -(-inputs // len(TARGETS))
    click.echo(f"{'parser':20} {'inputs':>8} {'refused':>8} {'longest ms':>11} {'blocks kept':>12}")
    for target in TARGETS:
        fuzz(target, 100, 0)
        gc.collect()
        before = sys.getallocatedblocks()
        faults, longest = fuzz(target, each, seed)
        gc.collect()
        kept = sys.getallocatedblocks() - before
        click.echo(f"{target:20} {each:8} {faults:8} {1000 * longest:11.1f} {kept:12}")


if __name__ == "__main__":
    main()
