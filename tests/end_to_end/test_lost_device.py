from itertools import groupby

from gateway.rules import Validity
from tests.rig import rig, until, write_map


async def test_a_stopped_device_degrades_alone_and_recovers_unaided(tmp_path):
    def qualities(name):
        return [validity for validity, _ in groupby(v for _, v in r.history(resource=name))]

    async with rig(write_map(tmp_path, 2)) as r:
        await until(lambda: r.registers.get("U1", "hdl") == r.registers.get("U2", "hdl") == 235)
        await r.devices.stop("rtu1")
        await until(lambda: "NOTVALID" in qualities("U1"))
        assert {("rtu1", "device_down"), ("U1", "no_telemetry")} <= r.alarms()

        # HDL is net MW and five minutes at 7 MW a minute.
        r.registers.set("U1", "net_mw", 190.0)
        r.registers.set("U2", "net_mw", 210.0)
        await until(lambda: r.registers.get("U2", "hdl") == 245)
        assert r.registers.get("U1", "hdl") is None

        await r.devices.start("rtu1")
        await until(lambda: r.registers.get("U1", "hdl") == 225)
        await until(lambda: r.registers.validity("U1", "hdl") is Validity.VALID and not r.alarms())
    assert qualities("U1") == ["VALID", "SUSPECT", "NOTVALID", "VALID"]
    assert qualities("U2") == ["VALID"]
