"""The settings of everything that has a socket: devices, servers, the web page and etcd."""

import re
from collections.abc import Hashable
from ipaddress import IPv4Network, IPv6Network, ip_address, ip_network
from typing import Annotated, NamedTuple, Self
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    model_validator,
)

from gateway.errors import quoted
from gateway.points.model import File, Model, Number, Seconds, Whole
from gateway.points.protocols import DEFAULT, protocol_name
from gateway.points.status_codes import StatusCodes

LOOPBACK = "127.0.0.1"
_HOST_NAME = re.compile(r"(?=.*[a-z])([\w-]{1,63}\.)*[\w-]{1,63}\.?", re.ASCII)


class Endpoint(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def is_loopback(self) -> bool:
        try:
            return ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"


def _host(text: str) -> str:
    text = text.strip().lower()
    try:
        return str(ip_address(text.strip("[]")))
    except ValueError:
        if len(text) > 253 or not _HOST_NAME.fullmatch(text):
            raise ValueError(f"{quoted(text)} is not a host name or an IP address") from None
    return text


def _listen(given: object) -> Endpoint:
    host, _, port = str(given).strip().lower().rpartition(":")
    try:
        address = ip_address(LOOPBACK if host in ("", "localhost") else host.strip("[]"))
        if 0 <= int(port) <= 65_535:
            return Endpoint(str(address), int(port))
    except ValueError:
        pass
    raise ValueError(f"{quoted(str(given))} is not an IP address and a port, as in 127.0.0.1:5020")


def _network(given: object) -> IPv4Network | IPv6Network:
    return ip_network(str(given).strip())


def _etcd_url(text: str) -> str:
    try:
        url = urlsplit(text.strip())
        if url.scheme in ("http", "https") and "@" not in url.netloc and url.path in ("", "/"):
            return f"{url.scheme}://{Endpoint(_host(url.hostname or ''), url.port or 2379)}"
    except ValueError:
        pass
    raise ValueError(f"{quoted(text)} is not a member's URL, as in https://10.0.0.1:2379")


def as_list(given: object) -> object:
    return [given] if isinstance(given, str) else given


Host = Annotated[str, AfterValidator(_host)]
Port = Annotated[Whole, Field(ge=1, le=65_535)]
Pause = Annotated[Number, Field(ge=0, le=60)]
Listen = Annotated[Endpoint, PlainValidator(_listen), PlainSerializer(str)]
Network = Annotated[IPv4Network | IPv6Network, PlainValidator(_network), PlainSerializer(str)]


class ClientTls(Model):
    """Without `ca`, the system's authorities are trusted. `cert` and `key` identify the gateway."""

    ca: File | None = None
    cert: File | None = None
    key: File | None = None
    server_name: Host | None = None

    @model_validator(mode="after")
    def _key_has_a_certificate(self) -> Self:
        if self.key and not self.cert:
            raise ValueError("key needs cert")
        return self


class ServerTls(Model):
    """With `ca`, a client must show a certificate that it signed."""

    cert: File
    key: File | None = None
    ca: File | None = None


class Device(Model):
    """What every protocol's devices have. A protocol adds its own settings in a subclass."""

    protocol: Annotated[str, AfterValidator(protocol_name)] = DEFAULT
    tls: ClientTls | None = None
    refresh_s: Seconds = 10.0
    status_codes: StatusCodes | None = None
    standby_polls: bool = False

    @property
    def identity(self) -> Hashable:
        """What tells this device from every other in the field, under whatever name."""
        return self


class Server(Model):
    listen: Listen = Endpoint(LOOPBACK, 5020)
    allow: Annotated[tuple[Network, ...], BeforeValidator(as_list)] | None = None
    max_connections: Annotated[Whole, Field(ge=1, le=1_000)] = 16
    idle_s: Seconds = 120.0
    tls: ServerTls | None = None

    @model_validator(mode="after")
    def _closed_by_default(self) -> Self:
        if self.allow is None and not self.listen.is_loopback:
            raise ValueError(f"listening on {self.listen} needs allow, the networks to answer")
        return self


class Web(Model):
    """The token itself is never a setting, so that no copy of the map can hold it."""

    listen: Listen = Endpoint(LOOPBACK, 8080)
    token_env: Annotated[str, Field(pattern=r"^[A-Za-z_][A-Za-z0-9_]*$")] | None = None
    token_file: File | None = None
    hosts: Annotated[tuple[Host, ...], BeforeValidator(as_list)] = ()
    tls: ServerTls | None = None

    @model_validator(mode="after")
    def _closed_by_default(self) -> Self:
        if self.token_env and self.token_file:
            raise ValueError("give token_env or token_file, not both")
        if not (self.listen.is_loopback or self.token_env or self.token_file):
            raise ValueError(f"listening on {self.listen} needs a token: token_env or token_file")
        return self


class Standby(Model):
    etcd: Annotated[tuple[Annotated[str, AfterValidator(_etcd_url)], ...], BeforeValidator(as_list)]
    pair: str
    tls: ClientTls | None = None

    @model_validator(mode="after")
    def _closed_by_default(self) -> Self:
        if not re.fullmatch(r"[\w.-]{1,63}", self.pair):
            raise ValueError("pair should be 1 to 63 letters, digits, dots, hyphens or underscores")
        if not self.etcd:
            raise ValueError("etcd needs the URL of each member")
        for url in map(urlsplit, self.etcd):
            if not (Endpoint(url.hostname or "", 0).is_loopback or (self.tls and self.tls.cert)):
                raise ValueError(f"{url.geturl()} is beyond loopback, so it needs tls with a cert")
            if (url.scheme == "https") != bool(self.tls):
                raise ValueError(f"{url.geturl()}: https and a tls table go together")
        return self
