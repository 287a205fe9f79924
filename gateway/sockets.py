"""Sockets as a resource: ports to listen on, and enough files for every link."""

import asyncio
import os
import socket
import ssl
import struct
import sys
from contextlib import suppress

from gateway.errors import bad_input

# For the audit log, the listeners' clients and Python itself.
_SPARE_FILES = 256

# A device that takes one connection needs a moment to see that the last one has gone.
RECONNECT_S = 0.05


def listen(endpoint: tuple[str, int], setting: str) -> socket.socket:
    """Bound at once, so that a port in use is bad input before any device is touched."""
    family = socket.AF_INET6 if ":" in endpoint[0] else socket.AF_INET
    try:
        listener = socket.create_server(tuple(endpoint), family=family)
    except OSError as error:
        raise bad_input(f"{setting} cannot listen on {endpoint}: {cause_of(error)}") from None
    listener.setblocking(False)
    return listener


def cause_of(error: OSError) -> str:
    """What went wrong with a socket, in the system's own words and without asyncio's additions."""
    if isinstance(error, ConnectionRefusedError):
        return "Connection refused"
    # Windows has error codes of its own, most of which Python maps to the errno EINVAL.
    if getattr(error, "winerror", None) and error.strerror:
        return error.strerror
    if error.errno and error.errno > 0 and not isinstance(error, ssl.SSLError):
        return os.strerror(error.errno)
    return str(error) or "closed during the handshake"


def reserve_files(sockets: int) -> None:
    """Raise the limit on open files to what so many sockets need, or say that it is too low."""
    if sys.platform == "win32":
        return
    import resource

    needed = sockets + _SPARE_FILES
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY or soft >= needed:
        return
    possible = needed if hard == resource.RLIM_INFINITY else min(needed, hard)
    with suppress(OSError, ValueError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (possible, hard))
        soft = possible
    if soft < sockets + _SPARE_FILES // 8:
        raise bad_input(
            f"{sockets:,} sockets need about {needed:,} open files, and the limit is {soft:,}:"
            " raise it with ulimit -n, or LimitNOFILE under systemd"
        )


def reset_on_close(transport: asyncio.BaseTransport) -> None:
    """After an ordinary close, the system goes on trying to deliver what was sent for minutes."""
    no_linger = struct.pack("HH" if sys.platform == "win32" else "ii", 1, 0)
    with suppress(AttributeError, OSError):  # It has closed already.
        its = transport.get_extra_info("socket")
        its.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, no_linger)
