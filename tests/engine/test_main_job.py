from tests.rig import EXAMPLE_LIMITS, rig, until, write_map


async def test_the_worked_example_reaches_the_device_and_the_log(tmp_path):
    async with rig(write_map(tmp_path)) as r:
        await until(lambda: r.registers.get(None, "heartbeat"))
        assert (r.registers.get("U1", "hdl"), r.registers.get("U1", "ldl")) == (235, 157.5)
    (row,) = r.rows("SELECT * FROM limits")
    assert {limit: row[limit] for limit in EXAMPLE_LIMITS} == EXAMPLE_LIMITS
    sent = r.rows("SELECT role, value, outcome FROM writes WHERE resource = 'U1' LIMIT 4")
    assert [tuple(write.values()) for write in sent] == [
        ("hdl", 235, "ok"), ("ldl", 157.5, "ok"), ("hdl_flags", 4, "ok"), ("ldl_flags", 4, "ok"),
    ]  # fmt: skip
