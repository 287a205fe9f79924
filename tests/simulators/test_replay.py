import asyncio

import pytest

from gateway.errors import InputError
from gateway.points.loader import load_map
from gateway.rules import Validity
from simulators import replay
from simulators.devices.registers import Registers
from simulators.replay import Replay
from tests.simulators.bench import POINTS, small_map

HEADER = "time,resource,status,net_mw,hsl,regup,frequency,quality\n"
ROWS = [
    "2026-08-05 10:00:00,u1,ON,200,300,20,59.98,\n",
    "2026-08-05 10:00:00,ELSEWHERE,ON,1,2,3,,\n",
    "2026-08-05 10:05:00,U1,OFF,210,bad,,,net_mw=SUSPECT\n",
    "2026-08-05 10:10:00,,,,,,60.01,\n",
]


@pytest.fixture
def registers(tmp_path):
    points = POINTS + ",frequency,rtu,holding,20,float64,,,,,\nU1,soc,rtu,holding,24,float32,,,,,\n"
    return Registers(load_map(small_map(tmp_path, points)))


def replaying(registers, folder, rows):
    (folder / "day.csv").write_text(HEADER + "".join(rows))
    return Replay(registers, folder / "day.csv")


def held(registers):
    values = [registers.get("U1", role) for role in ("status", "net_mw", "hsl", "regup", "soc")]
    return [*values, registers.get(None, "frequency"), registers.validity("U1", "net_mw")]


@pytest.mark.parametrize("rows", [ROWS, ROWS[::-1]])
def test_each_time_stamp_in_turn(registers, tmp_path, rows):
    file = replaying(registers, tmp_path, rows)
    assert held(registers) == ["ON", 200, 300, 20, None, 59.98, Validity.VALID]
    assert file.advance()
    assert held(registers) == ["OFF", 210, None, 0, None, 59.98, Validity.SUSPECT]
    assert file.advance()
    assert held(registers) == ["OFF", 210, None, 0, None, 60.01, Validity.SUSPECT]
    assert not file.advance()


def test_a_resource_has_no_data_before_its_first_row(registers, tmp_path):
    replaying(registers, tmp_path, ["2026-08-05 09:00:00,,,,,,60,\n", *ROWS])
    assert held(registers) == [None, None, None, None, None, 60, Validity.NOTVALID]


async def test_speed_scales_the_files_time(registers, tmp_path):
    file, clock = replaying(registers, tmp_path, ROWS), asyncio.get_running_loop().time
    began = clock()
    await file.run(speed=6000)
    assert clock() - began >= 0.099
    assert registers.get(None, "frequency") == 60.01


def test_a_bad_file_is_refused_before_it_is_played(registers, tmp_path, monkeypatch):
    with pytest.raises(InputError, match=r"day.csv:6: net_mw"):
        replaying(registers, tmp_path, [*ROWS, "2026-08-05 11:00:00,U1,ON,2OO,300,,,\n"])
    with pytest.raises(InputError, match="no row for any Resource of the map: U1"):
        replaying(registers, tmp_path, ROWS[1:2])
    monkeypatch.setattr(replay, "MOST_SORTED", 2)
    with pytest.raises(InputError, match=r"day.csv:3: time goes back"):
        replaying(registers, tmp_path, ROWS[::-1])


def test_ignored_columns_are_named_once(registers, tmp_path, caplog):
    (tmp_path / "day.csv").write_text("time,resource,net_mw,weather\n2026-08-05 10:00,U1,1,fine\n")
    Replay(registers, tmp_path / "day.csv")
    assert caplog.text.count("ignored columns") == 1
