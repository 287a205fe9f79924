"""The fleet: its Resources, where each lies in its device, and the map that says so."""

import csv
import json
import random
from dataclasses import dataclass
from pathlib import Path

import click

from gateway.files.disclosure import technology_of
from gateway.rules.status import DEFAULT_CODES

PER_DEVICE = 4
# After the status, each is a float32. The dispatch instruction comes last.
MEASURED = (
    "net_mw", "hsl", "lsl", "ramp_up", "ramp_down", "emergency_ramp", "regup", "regdown", "rrs",
    "rrs_schedule", "nonspin", "nonspin_schedule", "reg_deployed",
)  # fmt: skip
INPUT_REGISTERS = 2 + 2 * (len(MEASURED) + 1)
LIMITS_AT, LIMIT_REGISTERS = 1_000, 14
LIMITS = ("hasl", "lasl", "suramp", "sdramp", "hdl", "ldl")
HDL_OFFSET = 2 * LIMITS.index("hdl")
# Net MW goes round this many values, so an HDL that comes back tells which one it answers.
CYCLE = 16
REGP = 0.75
# The unit id by which the devices know the bare loop from the gateway.
FLOOR_UNIT = 2
_SIGNALS = {"net_mw": "signal:meter", "hsl": "signal:rating", "status": "signal:state"}


@dataclass(frozen=True)
class Member:
    name: str
    kind: str
    technology: str
    qse: str
    status: str
    hsl: float
    lsl: float
    regup: float = 0.0
    regdown: float = 0.0
    rrs: float = 0.0
    nonspin: float = 0.0

    @property
    def ramp(self) -> float:
        return max(self.hsl - self.lsl, 0) / 50 + self.regup * REGP / 5

    @property
    def formulas(self) -> dict[str, str]:
        """They come out as the plain registers do, so the devices check the same HDLs."""
        code = DEFAULT_CODES[self.status]
        return {
            "net_mw": "meter - aux",
            "hsl": "min(rating, meter + 5000)",
            "status": f"{self.status} if state == {code} and meter > -1 else OUT",
        }

    def net_mw(self, turn: int) -> float:
        if not self.status.startswith("ON"):
            return 0.01 * (turn % CYCLE)
        return self.lsl + (self.hsl - self.lsl) * (0.3 + 0.0037 * (turn % CYCLE))

    def inputs(self, turn: int) -> list[float]:
        services = (self.regup, self.regdown, self.rrs, self.rrs, self.nonspin, self.nonspin)
        ramps = (self.ramp,) * 3
        return [self.net_mw(turn), self.hsl, self.lsl, *ramps, *services, 0.0, self.net_mw(0)]

    def hdl_above_net(self, rules: str) -> float | None:
        """Worked from the Protocols, not by the gateway. None where HDL does not follow net MW."""
        if self.status not in ("ON", "ONL") or self.hsl - self.lsl < 1:
            return None
        if self.kind == "load":
            return 0.0 if rules == "rtcb" else None
        reach, ceiling = 5 * self.ramp, self.hsl
        if rules != "rtcb":
            reach -= self.regup * REGP
            ceiling -= self.regup + self.rrs + self.nonspin
        clear = self.lsl + self.regdown < self.net_mw(0) and self.net_mw(-1) + reach < ceiling
        return reach if clear else None


@dataclass(frozen=True)
class Fleet:
    members: list[Member]
    rules: str
    period_s: float
    # Blocks side by side, so that a device's four Resources can share a request.
    packed: bool
    # Three formulas on every Resource, each of which has a new operand at every scan.
    formulas: bool = False

    @property
    def devices(self) -> list[list[Member]]:
        return [self.members[n : n + PER_DEVICE] for n in range(0, len(self.members), PER_DEVICE)]

    def inputs_at(self, place: int) -> int:
        return place * (INPUT_REGISTERS if self.packed else 200)

    def limits_at(self, place: int) -> int:
        return LIMITS_AT + place * (LIMIT_REGISTERS if self.packed else 200)


def made_up(count: int) -> list[Member]:
    """The hardest case: every one is On-Line generation, whose limits move at every scan."""
    members, chance = [], random.Random(0)
    for n in range(count):
        hsl = round(chance.uniform(50, 800), 1)
        services = (round(hsl * chance.uniform(0, 0.05), 1) for _ in range(4))
        about = (f"UNIT{n + 1}", "generation", "conventional", f"QSE{n // 20 + 1}", "ON")
        members.append(Member(*about, hsl, round(hsl * 0.3, 1), *services))
    return members


def of_ercot(folder: Path) -> list[Member]:
    """Real limits, statuses, awards and QSEs. Ramp rates and net MW are made up."""
    members = []
    for row in _read(folder, "fleet_generation_*.csv"):
        technology = technology_of(row["Resource Type"])
        about = (row["Resource Name"], "generation", technology, row["QSE"], row["Resource Status"])
        members.append(Member(*about, float(row["HSL"]), float(row["LSL"]), *_awards(row)))
    for row in _read(folder, "fleet_load_*.csv"):
        mpc, lpc = (float(row[f"{e} Power Consumption for Load Resource"]) for e in ("Max", "Low"))
        named = (row["Load Resource Name"], "load", "conventional", "LOADS", "ONL")
        members.append(Member(*named, mpc, lpc, *_awards(row)))
    return members


def write_map(folder: Path, fleet: Fleet, ports: list[int], web_port: int | None) -> Path:
    tables = [
        f'rules = "{fleet.rules}"\npoints = "points.csv"\n[scan]\nperiod_s = {fleet.period_s}',
        f"monitor_s = {5 * fleet.period_s}\n[factors]\nregp = {REGP}\nrdf = 1.0",
        f'[web]\nlisten = "127.0.0.1:{web_port}"' if web_port else "",
    ]
    instruction = "set_point" if fleet.rules == "rtcb" else "base_point"
    rows: list[tuple[object, ...]] = []
    for number, (members, port) in enumerate(zip(fleet.devices, ports, strict=True)):
        device = f"rtu{number + 1}"
        tables.append(f'[devices.{device}]\nhost = "127.0.0.1"\nport = {port}')
        tables.append(f"refresh_s = {5 * fleet.period_s}")
        for place, m in enumerate(members):
            # With no governor, a unit is scored without a frequency.
            tables.append(
                f'[resources.{json.dumps(m.name)}]\nkind = "{m.kind}"\nqse = "{m.qse}"\n'
                f'technology = "{m.technology}"\nfrequency_bias = 0'
            )
            at = fleet.inputs_at(place)
            read_as = _SIGNALS if fleet.formulas else {}
            rows.append((m.name, read_as.get("status", "status"), device, at, "uint16", ""))
            for n, role in enumerate((*MEASURED, instruction), start=1):
                rows.append((m.name, read_as.get(role, role), device, at + 2 * n, "float32", ""))
            if fleet.formulas:
                rows.append((m.name, "signal:aux", device, at + 1, "int16", ""))
                rows += [(m.name, role, "", "", "", "", text) for role, text in m.formulas.items()]
            at = fleet.limits_at(place)
            flagged = LIMITS[:2] if m.kind == "load" and fleet.rules != "rtcb" else LIMITS[4:]
            for role in LIMITS if fleet.rules != "rtcb" and m.kind != "load" else flagged:
                flags = at + 2 * len(LIMITS) + flagged.index(role) if role in flagged else ""
                rows.append((m.name, role, device, at + 2 * LIMITS.index(role), "float32", flags))
    with (folder / "points.csv").open("w", newline="") as file:
        header = ("resource", "role", "device", "address", "type", "quality_address", "formula")
        csv.writer(file).writerows([header, *rows])
    (folder / "map.toml").write_text("\n".join(tables) + "\n")
    return folder / "map.toml"


def _read(folder: Path, pattern: str) -> list[dict[str, str]]:
    if (path := min(folder.glob(pattern), default=None)) is None:
        raise click.UsageError(f"{folder} has no {pattern}")
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def _awards(row: dict[str, str]) -> list[float]:
    services = (("RegUp",), ("RegDown",), ("RRSPFR", "RRSFFR", "RRSUFR"), ("NonSpin",))
    return [sum(float(row[f"{kind} Awarded"] or 0) for kind in kinds) for kinds in services]
