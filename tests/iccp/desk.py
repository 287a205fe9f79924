"""Our server and client with no socket, on a clock that the test moves, facing hat's codec."""

from hat.drivers import mms as hat
from hat.drivers.mms import connection as hat_connection
from hat.drivers.mms import encoder

from gateway.clock import Instant
from gateway.iccp import mms
from gateway.iccp.ber import elements, only
from gateway.iccp.client import Client
from gateway.iccp.indications import TYPES, Indication
from gateway.iccp.mms import Name
from gateway.iccp.server import Server
from gateway.iccp.subscription import Subscription, Wanted
from gateway.iccp.table import Table, Value, encode
from tests.iccp.hat_peer import name, plain, transfer, variables

EPOCH = 1_800_000_000


def to_hat(pdu):
    return hat_connection._decode(hat_connection._encoder.decode_entity(pdu)[0])


def from_hat(*pdu):
    return only(bytes(hat_connection._encoder.encode_entity(hat_connection._encode(pdu))))


def ours(text):
    return Name(*text.rpartition("/")[::2])


class Clock:
    seconds = 0.0

    @property
    def now(self):
        return Instant(int(1000 * (EPOCH + self.seconds)), self.seconds)


class ServerDesk(Clock):
    """Domain Q, in which the points have the given types."""

    def __init__(self, pdu_size=32_000, table=None, **types):
        self.table, self.sent, self.denied = table or Table("Q", "BLT1"), [], []
        if types:
            self.table.offer({Name("Q", item): TYPES[of] for item, of in types.items()})
        self.pdu_size = pdu_size
        self.server = Server(self.table, pdu_size, self._send, self.denied.append)

    def _send(self, pdu):
        assert len(pdu) <= self.pdu_size
        self.sent.append(pdu)

    def put(self, item, *indication):
        point = Name("Q", item)
        self.table.put([Value(point, encode(self.table.types[point], Indication(*indication)))])
        self.server.poll(self.now)

    def raw(self, hexadecimal):
        self.server.request(only(bytes.fromhex(hexadecimal))[1], self.now)
        return self.sent.pop().hex(" ")

    def ask(self, request):
        pdu = {"invokeID": 7, "service": encoder.encode_request(request)}
        self.server.request(from_hat("confirmed-RequestPDU", pdu)[1], self.now)
        kind, answer = to_hat(self.sent.pop())
        assert answer["invokeID"] == 7
        if kind == "confirmed-ErrorPDU":
            return encoder.decode_error(answer["serviceError"])
        return encoder.decode_response(answer["service"])

    def read(self, *names):
        return plain(self.ask(hat.ReadRequest(variables(*names))).results)

    def write(self, target, data):
        (result,) = self.ask(hat.WriteRequest(variables(target), [data])).results
        return result and result.name

    def define(self, data_set, *members):
        return self.ask(hat.DefineNamedVariableListRequest(name(data_set), variables(*members)))

    def enable(self, data_set, *conditions, **asked):
        ((_, *free),) = self.read("Q/Next_DSTransfer_Set")
        return self.write("/".join(free), transfer(data_set, *conditions, **asked))

    def reports(self, at=None):
        """What has been reported by that time: for each report, what it is about and its data."""
        self.seconds = self.seconds if at is None else at
        self.deadline = self.server.poll(self.now)
        found = [encoder.decode_unconfirmed(to_hat(pdu)[1]["service"]) for pdu in self.sent]
        self.sent.clear()
        return [(plain(report.specification), plain(report.data)) for report in found]


class ClientDesk(Clock):
    """Subscribes to points of a HatServer, every 2 s."""

    def __init__(self, peer, pdu_size=32_000, on_change=False, **types):
        self.peer, self.sent, self.pdu_size = peer, [], pdu_size
        self.client = Client(pdu_size, self.sent.append, 5.0, self.now)
        points = {Name("ERCOT", item): TYPES[of] for item, of in types.items()}
        self.subscription = Subscription(self.client, Wanted("ERCOT", "BLT1", points, 2, on_change))
        self.run()

    def run(self, at=None, keep_alive_s=60):
        self.seconds = self.seconds if at is None else at
        self.subscription.poll(self.now)
        self.client.poll(self.now, keep_alive_s)
        while self.sent:
            _, request = to_hat(self.sent.pop())
            answer = self.peer.answer(None, encoder.decode_request(request["service"]))
            if isinstance(answer, hat.Error):
                kind, body = "Error", {"serviceError": encoder.encode_error(answer)}
            else:
                kind, body = "Response", {"service": encoder.encode_response(answer)}
            pdu = from_hat(f"confirmed-{kind}PDU", {"invokeID": request["invokeID"], **body})
            self.client.heard = self.now
            self.client.answer(*pdu, self.now)

    def report(self, *reports, at=None):
        self.seconds = self.seconds if at is None else at
        for report in reports or self.peer.reports():
            _, content = from_hat(
                "unconfirmed-PDU", {"service": encoder.encode_unconfirmed(report)}
            )
            assert len(content) + 4 <= self.pdu_size
            what, results = mms.pair(only(content)[1])
            self.client.heard = self.now
            self.subscription.report(what, elements(results), self.now)

    def news(self):
        changed, self.subscription.changed = self.subscription.changed, set()
        return {point.item: self.subscription.points[point] for point in changed}
