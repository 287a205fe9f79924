"""Modbus devices with steady inputs that note each request. They share no code with the product."""

import re
import socketserver
import struct
import threading
import tomllib
from collections import defaultdict
from contextlib import ExitStack, contextmanager, suppress

from pymodbus.framer import FramerRTU

STEADY = {"status": 3, "net_mw": 20, "hsl": 30, "lsl": 10, "ramp_up": 1, "ramp_down": 1}
STEADY |= {"emergency_ramp": 2, "frequency": 60, "soc": 20, "max_soc": 40, "rrs_obligation": 10}
PACKING = {"float32": "f", "float64": "d", "int16": "h", "uint16": "H", "bool": "H"}
PACKING |= {"int32": "i", "uint32": "I", "int64": "q", "uint64": "Q"}
TABLES = {1: "coil", 2: "discrete", 3: "holding", 4: "input", 5: "coil", 15: "coil"}


def words_of(point):
    raw = (STEADY.get(point["role"], 0) - point["offset"]) / point["scale"]
    data = struct.pack(
        ">" + PACKING[point["type"]], raw if "float" in point["type"] else round(raw)
    )
    words = struct.unpack(
        f"{'<' if point['order'] in ('BADC', 'DCBA') else '>'}{len(data) // 2}H", data
    )
    return words[::-1] if point["order"] in ("CDAB", "DCBA") else words


class Plant:
    """`points` is what `check --format json` printed. The device named `broken` refuses all."""

    def __init__(self, points, broken=None):
        self.requests, self.memory, self.broken = set(), defaultdict(int), broken
        for point in points:
            if point["role"] in STEADY:
                for address, word in enumerate(words_of(point), point["address"]):
                    self.memory[point["device"], point["table"], address] = word << (
                        point["bit"] or 0
                    )

    def answer(self, device, pdu):
        function, address, count = struct.unpack(">BHH", pdu[:5])
        if device == self.broken:
            return bytes([function | 0x80, 4])
        if function in (5, 6):
            written, count = [count], 1
        elif function == 16:
            written = struct.unpack(f">{count}H", pdu[6:])
        elif function == 15:
            written = [int.from_bytes(pdu[6:], "little") >> n & 1 for n in range(count)]
        self.requests.add((device, function, address, count))
        places = [(device, TABLES.get(function, "holding"), address + n) for n in range(count)]
        if function > 4:
            self.memory.update(zip(places, written, strict=True))
            return pdu[:5]
        words = [self.memory[place] for place in places]
        if function > 2:
            return struct.pack(f">BB{count}H", function, 2 * count, *words)
        bits, size = sum(bool(word) << n for n, word in enumerate(words)), (count + 7) // 8
        return bytes([function, size]) + bits.to_bytes(size, "little")

    def handler(self, names, rtu):
        """`names` has the device at each unit id of one port."""

        def handle(connection, *_):
            with suppress(ConnectionError), connection.makefile("rb") as stream:
                while head := stream.read(7):
                    if rtu:
                        rest = stream.read(head[6] + 2 if head[1] in (15, 16) else 1)
                        reply = head[:1] + self.answer(names[head[0]], (head + rest)[1:-2])
                        connection.sendall(reply + FramerRTU.compute_CRC(reply).to_bytes(2))
                    else:
                        reply = head[6:] + self.answer(names[head[6]], stream.read(head[5] - 1))
                        connection.sendall(head[:4] + len(reply).to_bytes(2) + reply)

        return handle

    @contextmanager
    def serving(self, text):
        """Gives the map's text again, with the ports on which its devices now listen."""
        by_port = defaultdict(dict)
        for name, device in tomllib.loads(text)["devices"].items():
            by_port[device["port"], device.get("framing") == "rtu"][device.get("unit", 1)] = name
        with ExitStack() as stack:
            moved = {}
            for (port, rtu), names in by_port.items():
                server = socketserver.ThreadingTCPServer(("127.0.0.1", 0), self.handler(names, rtu))
                server.daemon_threads = True
                threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
                stack.enter_context(server)
                stack.callback(server.shutdown)
                moved[str(port)] = server.server_address[1]
            text = re.sub(r"(?m)^backup_port.*", "", text)
            yield re.sub(r"(?m)^port = (\d+)", lambda port: f"port = {moved[port[1]]}", text)
