"""ERCOT's published telemetry goes in over Modbus, and ERCOT's published limits come out."""

import csv
from itertools import groupby

from pytest import approx

from gateway.points.loader import load_map
from simulators.devices.registers import Registers
from simulators.replay import Replay
from tests.rig import rig, until
from tests.simulators.bench import quick_copy


async def test_every_row_in_the_registers_and_in_the_log(tmp_path, ercot):
    source = ercot / "sced_esr_2026-08-05.csv"
    published = list(csv.DictReader(source.read_text().splitlines()))
    path = quick_copy("ercot_storage", tmp_path)
    registers = Registers(load_map(path))
    replay, checked = Replay(registers, source), 0

    def logged(name):
        sql = "SELECT * FROM limits WHERE resource = ? ORDER BY time_ms DESC LIMIT 1"
        return next(iter(r.rows(sql, name)), None)

    def has_come_back(row):
        """The log has this row's telemetry, and the device has what the log made of it."""
        name = row["Resource Name"]
        latest, sent = (
            logged(name),
            [float(row[c]) for c in ("Telemetered Net Output", "HSL", "LSL")],
        )
        return (
            latest
            and [latest["net_mw"], latest["hsl"], latest["lsl"]] == approx(sent)
            and all(registers.get(name, role) == approx(latest[role]) for role in ("hdl", "ldl"))
        )

    async with rig(path, registers=registers) as r:
        for _, rows in groupby(published, lambda row: row["SCED Time Stamp"]):
            for row in rows:
                await until(lambda row=row: has_come_back(row))
                name = row["Resource Name"]
                expected = approx([float(row["HDL"]), float(row["LDL"])], abs=0.06)
                assert [registers.get(name, "hdl"), registers.get(name, "ldl")] == expected
                assert [logged(name)["hdl"], logged(name)["ldl"]] == expected
                checked += 1
            replay.advance()
    assert checked == 93
    assert r.rows("SELECT DISTINCT validity FROM limits") == [{"validity": "VALID"}]
