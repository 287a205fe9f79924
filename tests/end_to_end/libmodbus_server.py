"""Modbus/TCP devices served by libmodbus, which shares no code with the gateway.

Its argument is JSON: for each device, its tables as {wire address: register}, and a register
that counts requests. It prints each device's port, and serves until its input closes.
"""

import json
import socket
import sys
import threading
from ctypes import CDLL, POINTER, Structure, c_int, c_uint8, c_uint16, c_void_p
from ctypes import create_string_buffer as buffer
from ctypes.util import find_library


class Tables(Structure):
    """modbus_mapping_t, which begins with each table's size and start."""

    _fields_ = (
        ("extents", c_int * 8),
        ("coil", POINTER(c_uint8)),
        ("discrete", POINTER(c_uint8)),
        ("input", POINTER(c_uint16)),
        ("holding", POINTER(c_uint16)),
    )


def serve(library, connection, tables, counter):
    context, request = c_void_p(library.modbus_new_tcp(b"127.0.0.1", 0)), buffer(260)
    library.modbus_set_socket(context, connection.fileno())
    with connection:
        while (length := library.modbus_receive(context, request)) >= 0:
            if counter:
                getattr(tables.contents, counter[0])[counter[1]] += 1
            library.modbus_reply(context, request, length, tables)


def accept(library, listener, tables, counter):
    while True:
        arguments = library, listener.accept()[0], tables, counter
        threading.Thread(target=serve, args=arguments, daemon=True).start()


def main():
    library = CDLL(find_library("modbus"))
    library.modbus_new_tcp.restype = c_void_p
    library.modbus_mapping_new.restype = POINTER(Tables)
    ports = {}
    for name, device in json.loads(sys.argv[1]).items():
        tables, counter = library.modbus_mapping_new(*[41_000] * 4), device.pop("counter", None)
        for table, registers in device.items():
            for address, register in registers.items():
                getattr(tables.contents, table)[int(address)] = register
        listener = socket.create_server(("127.0.0.1", 0))
        ports[name] = listener.getsockname()[1]
        arguments = library, listener, tables, counter
        threading.Thread(target=accept, args=arguments, daemon=True).start()
    print(json.dumps(ports), flush=True)
    sys.stdin.read()


if __name__ == "__main__":
    main()
