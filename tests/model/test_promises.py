"""The promises, held against a model plant. `python -m benchmarks.model` plays many more seeds."""

import pytest

from gateway.engine import gateway
from gateway.modbus.channel import Channel
from gateway.modbus.faults import RefusedError
from gateway.modbus.reader import Reader
from tests.model.story import Story, play


# In seed 695 the first beats are refused, and the device still holds the last run's count.
@pytest.mark.parametrize("seed", [*range(16), 695])
def test_the_promises_hold_through_faults_in_any_order(tmp_path, seed):
    play(seed, tmp_path)


def play_until_it_fails(folder, *kinds):
    """All twelve kinds of fault find the same, but take a minute."""
    for seed in range(40):
        (folder / str(seed)).mkdir()
        play(seed, folder / str(seed), kinds=kinds)


def test_the_model_notices_a_gateway_that_takes_only_a_new_socket_for_a_restart(
    tmp_path, monkeypatch
):
    async def scan(reader, slack_s, scan=Reader.scan):
        replies, fault = await scan(reader, slack_s)
        return replies, None if isinstance(fault, RefusedError) else fault

    monkeypatch.setattr(Reader, "scan", scan)
    monkeypatch.setattr(Channel, "lapses", lambda channel, unit: channel.connections)
    with pytest.raises(AssertionError, match="for a blank"):
        play_until_it_fails(tmp_path, Story.restart_behind_the_card, Story.slow_the_disk)


@pytest.mark.parametrize("forgotten", ["footprint_of", "recall_footprint"])
def test_the_model_notices_a_gateway_that_forgets_what_a_map_left_behind(
    tmp_path, monkeypatch, forgotten
):
    monkeypatch.setattr(gateway, forgotten, lambda *_: [])
    with pytest.raises(AssertionError, match="beside a frozen hasl"):
        play_until_it_fails(tmp_path, Story.reload, Story.stop_and_start, Story.lose_requests)
