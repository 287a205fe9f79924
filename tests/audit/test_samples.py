"""The log's inputs as samples, where the gateway stops and starts."""

import pytest

from gateway.audit.chain import StepKind
from gateway.audit.history import open_history
from gateway.audit.step import Step
from gateway.audit.stored_map import StoredMap
from gateway.audit.writer import open_log
from gateway.points.loader import load_map
from tests.rig import write_map


@pytest.mark.parametrize(
    ("restart_ms", "to_ms", "expected"),
    [
        (2000, None, [(1000, 5), (2000, None), (2000, 5), (9001, None)]),
        (3000, None, [(1000, 5), (2001, None), (3000, 5), (9001, None)]),
        (3000, 2500, [(1000, 5), (2001, None)]),
    ],
)
async def test_a_stop_is_silence_and_time_never_goes_back(tmp_path, restart_ms, to_ms, expected):
    stored, path = StoredMap(load_map(write_map(tmp_path)), []), tmp_path / "audit.db"
    with open_log(path, 100) as audit:
        for start_ms, stop_ms in ((1000, 2000), (restart_ms, 9000)):
            start = Step(start_ms, StepKind.START, stored, {})
            start.record(1, {"net_mw": 5.0}, {}, 0, None)
            await audit.commit(start, 30)
            await audit.commit(Step(stop_ms, StepKind.STOP, stored, {}), 30)
    with open_history(path) as history:
        assert [(s.time_ms, s.values["net_mw"]) for s in history.samples(None, to_ms)] == expected
