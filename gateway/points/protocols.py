"""The protocols that a device can speak. Each is imported only when a map uses it."""

from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING

from gateway.points.model import chooser

if TYPE_CHECKING:
    from gateway.door import Protocol

# The first is the default, and that of the gateway's own server.
PROTOCOLS = {
    "modbus": "gateway.modbus.protocol",
    "iccp": "gateway.iccp.protocol",
}
DEFAULT = next(iter(PROTOCOLS))
_imported = cache(import_module)


@cache
def protocol_name(text: str) -> str:
    """As `PROTOCOLS` spells it. Raises ValueError for one that is not there."""
    return chooser("protocol", PROTOCOLS)(text)


def protocol_named(name: str) -> "Protocol":
    protocol: Protocol = _imported(PROTOCOLS[name]).PROTOCOL
    return protocol
