"""The settings of a Modbus device."""

from enum import StrEnum
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, model_validator

from gateway.modbus.address import Addressing
from gateway.points.model import Number, Whole, one_of
from gateway.points.network import LOOPBACK, Device, Endpoint, Host, Pause, Port, as_list
from gateway.points.settings import Settings


class Framing(StrEnum):
    TCP = "tcp"
    RTU = "rtu"


class Quirk(StrEnum):
    """A steady departure from the Modbus specification, which `tolerate` can name."""

    TRANSACTION_ID = "transaction_id"
    LENGTH = "length"
    STRAY_BYTES = "stray_bytes"
    ECHO = "echo"
    WRITE_REPLY = "write_reply"


_Quirk = Annotated[Quirk, one_of(Quirk, "quirk")]


def _needed_or(read_back: bool, info: ValidationInfo) -> bool:
    """Where a write's reply proves nothing, only reading back can confirm it."""
    return read_back or Quirk.WRITE_REPLY in info.data.get("tolerate", ())


class ModbusDevice(Device):
    host: Host
    port: Port = 502
    unit: Annotated[Whole, Field(ge=0, le=255)] = 1
    timeout_s: Annotated[Number, Field(gt=0, le=60)] = 1.0
    addressing: Annotated[Addressing, one_of(Addressing, "addressing")] | None = None
    framing: Annotated[Framing, one_of(Framing, "framing")] = Framing.TCP
    backup_host: Host | None = None
    backup_port: Port | None = None
    connect_pause_s: Pause = 0.0
    request_pause_s: Pause = 0.0
    max_read: Annotated[Whole, Field(ge=1, le=125)] = 125
    max_gap: Annotated[Whole, Field(ge=0, le=125)] = 125
    max_write: Annotated[Whole, Field(ge=1, le=123)] = 123
    one_request_per_point: bool = False
    write_function: Literal[6, 16] = 16
    tolerate: Annotated[tuple[_Quirk, ...], BeforeValidator(as_list)] = ()
    read_back: Annotated[bool, AfterValidator(_needed_or)] = Field(False, validate_default=True)
    check_heartbeat: bool = True
    busy_retries: Annotated[Whole, Field(ge=0, le=10)] = 2

    @model_validator(mode="after")
    def _answers(self) -> Self:
        if self.framing is Framing.RTU and self.unit == 0:
            raise ValueError("unit 0 is a broadcast under RTU framing, which every unit obeys")
        return self

    @property
    def endpoint(self) -> Endpoint:
        # Two spellings of one address must not become two sockets.
        return Endpoint(LOOPBACK if self.host == "localhost" else self.host, self.port)

    @property
    def identity(self) -> tuple[Endpoint, int]:
        return self.endpoint, self.unit

    @property
    def longest_write(self) -> int:
        """The most registers that several values may have between them in one write."""
        return 0 if self.one_request_per_point else self.max_write

    @property
    def backup(self) -> Endpoint | None:
        if self.backup_host is None and self.backup_port is None:
            return None
        return Endpoint(self.backup_host or self.endpoint.host, self.backup_port or self.port)


# Devices behind one host and port share a socket, and so these settings.
SOCKET_SETTINGS = ("framing", "tls", "backup_host", "backup_port")


def modbus_devices(settings: Settings) -> dict[str, ModbusDevice]:
    return {name: d for name, d in settings.devices.items() if isinstance(d, ModbusDevice)}
