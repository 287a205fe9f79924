"""The map's `[iccp]` table, which is our end, and the `[devices.NAME]` table of a peer."""

import re
from math import ceil
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from gateway.errors import quoted
from gateway.iccp.acse import Title
from gateway.iccp.connection import Address
from gateway.iccp.mms import VCC, Name
from gateway.points.model import Model, Number, Whole, chooser
from gateway.points.network import (
    Device,
    Endpoint,
    Host,
    Listen,
    Network,
    Port,
    Server,
    ServerTls,
    as_list,
)
from gateway.points.point import ICCP_NAME
from gateway.points.settings import Settings


def _ap_title(text: str) -> str:
    arcs = re.split(r"[.,\s]+", text.strip())
    if 2 <= len(arcs) <= 16 and all(re.fullmatch(r"[0-9]{1,10}", arc) for arc in arcs):
        first, second = int(arcs[0]), int(arcs[1])
        if first == 2 or (first < 2 and second < 40):
            return ".".join(str(int(arc)) for arc in arcs)
    raise ValueError(f"{quoted(text)} is not an object identifier, as in 1.1.1.999")


def _selector(text: str) -> str:
    if not re.fullmatch(r"([0-9a-f]{2}){0,32}", digits := re.sub(r"\s", "", text.lower())):
        raise ValueError(f"{quoted(text)} is not up to 32 octets in hex, as in 0001")
    return digits


def identifier(text: str) -> str:
    if not ICCP_NAME.fullmatch(text := text.strip()):
        raise ValueError(
            f"{quoted(text)} is not an ICCP name: up to 32 letters, digits, _ and $, no digit first"
        )
    return text


def _table_id(text: str) -> str:
    if not re.fullmatch(r"[ -~]{1,32}", text):
        raise ValueError(f"{quoted(text)} is not 1 to 32 plain ASCII characters")
    return text


_Selector = Annotated[str, AfterValidator(_selector)]
_Domain = Annotated[str, AfterValidator(identifier)]


class _End(Model):
    ap_title: Annotated[str, AfterValidator(_ap_title)]
    ae_qualifier: Annotated[Whole, Field(ge=0, lt=2**31)] | None = None
    tsel: _Selector | None = None
    ssel: _Selector | None = None
    psel: _Selector | None = None

    @property
    def address(self) -> Address:
        given = zip((self.tsel, self.ssel, self.psel), ("0001", "0001", "00000001"), strict=True)
        selectors = (bytes.fromhex(usual if text is None else text) for text, usual in given)
        return Address(Title(self.ap_title, self.ae_qualifier), *selectors)

    def wrong_selector(self, given: Address) -> str | None:
        """A caller's selectors are checked only where the map sets them."""
        for key in ("tsel", "ssel", "psel"):
            if getattr(self, key) not in (None, theirs := getattr(given, key).hex()):
                return f"{key} {quoted(theirs)}"
        return None


class Iccp(_End):
    listen: Listen | None = None
    allow: Annotated[tuple[Network, ...], BeforeValidator(as_list)] | None = None
    max_connections: Annotated[Whole, Field(ge=1, le=1_000)] = 16
    tls: ServerTls | None = None

    @model_validator(mode="after")
    def _closed_by_default(self) -> Self:
        if self.listen and self.allow is None and not self.listen.is_loopback:
            raise ValueError(f"listening on {self.listen} needs allow, the networks to answer")
        return self

    @property
    def server(self) -> Server | None:
        if self.listen is None:
            return None
        return Server.model_construct(
            listen=self.listen, allow=self.allow, max_connections=self.max_connections, tls=self.tls
        )


class IccpDevice(_End, Device):
    host: Host | None = None
    port: Port = 102
    backup_host: Host | None = None
    backup_port: Port | None = None
    timeout_s: Annotated[Number, Field(gt=0, le=60)] = 5.0
    local_domain: _Domain | None = None
    remote_domain: _Domain | None = None
    bilateral_table: Annotated[str, AfterValidator(_table_id)]
    scope: Annotated[str, BeforeValidator(chooser("scope", ("domain", "vcc")))] = "domain"
    edition: Literal[1996, 2000] = 2000
    interval_s: Annotated[Whole, Field(ge=1, le=3_600)] | None = None
    on_change: bool = False

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if not (self.local_domain or self.remote_domain):
            raise ValueError("needs local_domain, remote_domain or both")
        if self.standby_polls:
            raise ValueError("standby_polls is not for ICCP: a standby has no associations")
        for key in ("port", "backup_host", "backup_port", "tls"):
            if self.host is None and getattr(self, key) != type(self).model_fields[key].default:
                raise ValueError(f"{key} needs host. A peer that calls us reaches [iccp] listen")
        return self

    @property
    def identity(self) -> Title:
        return self.address.title

    @property
    def endpoints(self) -> list[Endpoint]:
        """Where we call it: the first address, and the backup."""
        if self.host is None:
            return []
        backup = Endpoint(self.backup_host or self.host, self.backup_port or self.port)
        return list(dict.fromkeys((Endpoint(self.host, self.port), backup)))

    def domain(self, *, is_input: bool) -> str:
        """A link that runs one way needs only one domain, which then names the other too."""
        ours, theirs = self.local_domain or "", self.remote_domain or ""
        return theirs or ours if is_input else ours or theirs

    def name_of(self, item: str, *, is_input: bool) -> Name:
        return Name(VCC if self.scope == "vcc" else self.domain(is_input=is_input), item)

    def interval(self, period_s: float) -> int:
        return self.interval_s or ceil(period_s)


def our_end(settings: Settings) -> Iccp | None:
    return settings.iccp if isinstance(settings.iccp, Iccp) else None


def peers_in(settings: Settings) -> dict[str, IccpDevice]:
    return {name: d for name, d in settings.devices.items() if isinstance(d, IccpDevice)}
