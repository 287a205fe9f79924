"""The settings of a Modbus device."""

from enum import StrEnum
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from gateway.modbus.address import Addressing
from gateway.points.model import Number, Whole, one_of
from gateway.points.network import LOOPBACK, Device, Endpoint, Host, Pause, Port
from gateway.points.settings import Settings


class Framing(StrEnum):
    TCP = "tcp"
    RTU = "rtu"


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
    read_back: bool = False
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
    def backup(self) -> Endpoint | None:
        if self.backup_host is None and self.backup_port is None:
            return None
        return Endpoint(self.backup_host or self.endpoint.host, self.backup_port or self.port)


# Devices behind one host and port share a socket, and so these settings.
SOCKET_SETTINGS = ("framing", "tls", "backup_host", "backup_port")


def modbus_devices(settings: Settings) -> dict[str, ModbusDevice]:
    return {name: d for name, d in settings.devices.items() if isinstance(d, ModbusDevice)}
