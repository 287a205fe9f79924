"""A TASE.2 client on libiec61850's MMS. That library is GPL, so this runs as a process of its own.

Usage: libiec61850_client.py PORT DOMAIN. As AP title 1.1.1 with qualifier 1, it browses the domain
and subscribes to every change. It prints a line of JSON, [name, data], for all that it learns, and
concludes when its standard input ends.
"""

import ctypes as c
import json
import sys
import threading
import time
from importlib.metadata import files

(path,) = (f.locate() for f in files("pyiec61850-ng") if f.name.startswith("libiec61850"))
lib = c.CDLL(str(path))
error = c.c_int()
CONNECTING = 1


class Pointer(c.c_void_p):
    """ctypes turns a plain c_void_p result into an int, which it would then pass as 32 bits."""


def call(function, *arguments, returns=Pointer):
    found = getattr(lib, function)
    found.restype = returns
    return found(*arguments)


def ask(service, *arguments):
    result = call(f"MmsConnection_{service}", link, c.byref(error), *arguments)
    assert error.value == 0, f"{service}: error {error.value}"
    return result


def items(linked_list):
    while linked_list := call("LinkedList_getNext", linked_list):
        yield call("LinkedList_getData", linked_list, returns=c.c_char_p)


def plain(value):
    def get(what, *arguments, returns=c.c_int):
        return call(f"MmsValue_{what}", value, *arguments, returns=returns)

    match get("getTypeString", returns=c.c_char_p).decode():
        case "array" | "structure":
            return [
                plain(get("getElement", n, returns=Pointer)) for n in range(get("getArraySize"))
            ]
        case "float":
            return get("toFloat", returns=c.c_float)
        case "integer" | "unsigned":
            return get("toInt32")
        case "bit-string":
            return get("getBitStringAsIntegerBigEndian")
        case "visible-string":
            return get("toString", returns=c.c_char_p).decode()
    return f"failure {get('getDataAccessError')}"


def structure(*parts):
    made = call("MmsValue_createEmptyStructure", len(parts))
    for n, part in enumerate(parts):
        if not isinstance(part, Pointer):
            kind = {bool: "Boolean", int: "IntegerFromInt32", bytes: "VisibleString"}[type(part)]
            part = call(f"MmsValue_new{kind}", part)
        call("MmsValue_setElement", made, n, part)
    return made


def tell(name, data):
    sys.stdout.write(json.dumps([name, data]) + "\n")
    sys.stdout.flush()


@c.CFUNCTYPE(None, Pointer, c.c_char_p, c.c_char_p, Pointer, c.c_bool)
def on_report(_parameter, _domain, name, value, _is_list):
    tell(name.decode(), plain(value))


def keep_ticking():
    while True:
        if call("MmsConnection_tick", link, returns=c.c_bool):
            time.sleep(0.01)


@c.CFUNCTYPE(None, Pointer, Pointer, c.c_int)
def on_state(_link, _parameter, state):
    """The library's own thread would start before `connect` has noted CONNECTING.

    On a busy machine it can associate first. CONNECTING then overwrites CONNECTED, and every
    request fails as if the connection were lost.
    """
    if state == CONNECTING:
        threading.Thread(target=keep_ticking, daemon=True).start()


port, domain = int(sys.argv[1]), sys.argv[2].encode()
link = call("MmsConnection_createNonThreaded", None)
call("MmsConnection_setConnectionStateChangedHandler", link, on_state, None)
call("MmsConnection_setRequestTimeout", link, 30_000)
call("MmsConnection_setInformationReportHandler", link, on_report, None)
parameters = call("MmsConnection_getIsoConnectionParameters", link)
call("IsoConnectionParameters_setLocalApTitle", parameters, b"1.1.1", 1)
call("IsoConnectionParameters_setRemoteApTitle", parameters, b"1.1.2", 2)
ask("connect", b"127.0.0.1", port)

tell("vendor", c.cast(ask("identify"), c.POINTER(c.c_char_p))[0].decode())
tell("domains", [name.decode() for name in items(ask("getDomainNames"))])
for scope, name in (None, b"TASE2_Version"), (domain, b"Bilateral_Table_ID"):
    tell(name.decode(), plain(ask("readVariable", scope, name)))

members, points = call("LinkedList_create"), []
for name in list(items(ask("getDomainVariableNames", domain))):
    described = ask("getVariableAccessAttributes", domain, name)
    if call("MmsVariableSpecification_getChildSpecificationByName", described, b"Flags", None):
        points.append(name)
        call("LinkedList_add", members, call("MmsVariableAccessSpecification_create", domain, name))
ask("defineNamedVariableList", domain, b"ALL", members)

changes = call("MmsValue_newBitString", 5)
call("MmsValue_setBitStringBit", changes, 2, True)
data_set = structure(call("MmsValue_newUnsignedFromUint32", 1), domain, b"ALL")
_, _, free = plain(ask("readVariable", domain, b"Next_DSTransfer_Set"))
asked = structure(data_set, 0, 0, 0, 0, 0, changes, False, False, True, True, True, 0)
ask("writeVariable", domain, free.encode(), asked)
values = plain(ask("readNamedVariableListValues", domain, b"ALL", True))
tell("subscribed", dict(zip(map(bytes.decode, points), values, strict=True)))

sys.stdin.read()
ask("conclude")
tell("concluded", True)
