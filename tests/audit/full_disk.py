"""Run by test_failures.py in a folder that is a small file system of its own."""

import shutil
import sys
from contextlib import suppress
from pathlib import Path

from gateway.audit.prune import prune
from gateway.rules.model import Validity
from tests.audit.logs import column, findings
from tests.audit.script import scripted
from tests.rig import write_map


def fill(folder):
    with suppress(OSError), (folder / "filler").open("ab", buffering=0) as filler:
        while True:
            filler.write(bytes(4096))
    assert shutil.disk_usage(folder).free == 0


def main(folder):
    write_map(folder)
    fill(folder)
    with scripted(folder) as s:
        s.scan(200.0)
        assert [alarm.kind for alarm in s.alarms] == ["audit_failing"]
        (folder / "filler").unlink()
        for n in range(200):
            s.scan(200.0, after_s=60, impaired={"rrs": (Validity.SUSPECT, f"{n:9000}")})
        assert not list(s.alarms)
    assert column(s.db, "SELECT count(*) FROM limits") == [201]

    fill(folder)
    size = s.db.stat().st_size
    with scripted(folder, "2026-08-07 00:00") as s:
        s.scan(210.0)
        assert [alarm.kind for alarm in s.alarms] == ["audit_failing"]
        assert prune(s.db, s.now.time_ms).steps == 201
        s.scan(220.0)
    assert s.db.stat().st_size < size / 5
    assert column(s.db, "SELECT net_mw FROM limits") == [210, 220]
    assert findings(s.db) == []


if __name__ == "__main__":
    main(Path(sys.argv[1]))
