"""Two gateway processes on three etcd members, judged by the devices."""

import asyncio
import re
import sys

import pytest

from benchmarks.standby.site import Site, open_site, until
from simulators.pair import NODES
from tests.rig import rows

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs signals")


def events(site, node, kind):
    found = rows(site.logs[node], "SELECT detail FROM events WHERE kind = ?", kind)
    return [event["detail"] for event in found]


async def test_the_plant_has_one_writer_through_every_fault(start_etcd, tmp_path, cli):
    # One site serves all the faults, since starting five processes takes longer than any of them.
    async with open_site(tmp_path, start_etcd(), resources=2, period_s=0.2) as site:
        plant = site.plant
        await site.settle()
        changes = plant.changes
        await site.hand_over("a")
        await until(lambda: plant.changes > changes)

        # After each of these the old node cannot come back, however busy the machine is.
        for fault in (Site.freeze, Site.cut_off, Site.kill, Site.stop):
            old = await site.settle()
            (new,) = {*NODES} - {old}
            await fault(site, old)
            await site.served_by(new)
            if fault is not Site.freeze:
                await until(lambda old=old: plant.connections[old] == 0)
            cited = rf"term \d+; the log of {old} had reached step \d+, head [0-9a-f]{{64}}"
            assert re.fullmatch(cited, events(site, new, "promoted")[-1])

        for member in site.cluster.members[:2]:
            member.kill()
        await until(lambda: "no_quorum" in str(events(site, new, "alarm_raised")))
        assert plant.connections[new] == 0
        site.cluster.start()
        await site.served_by(new)
        await until(lambda: "no_quorum" in str(events(site, new, "alarm_cleared")))
        await site.stop(new)

    demotions = str([events(site, node, "demoted") for node in NODES])
    assert all(why in demotions for why in ("a hand-over", "the lease ran out", "SIGTERM"))
    assert plant.stale_writes <= 1 and plant.steps_back == 0
    assert [plant.unlogged(node, log) for node, log in site.logs.items()] == [0, 0]
    a, b = site.logs.values()
    verified = await asyncio.to_thread(cli, "audit", "verify", a, "--with", b)
    assert verified.exit_code == 0, verified.output
