"""What worked with a release still works. Anything may be added, and nothing taken away.

Never record a release again to make a test pass. Edit a line only to correct a wrong result.
"""

import doctest
import json
from pathlib import Path

import pytest

from tests.compatibility import record

RELEASES = sorted(Path(__file__).parent.glob("*.*.*/"))
assert RELEASES, "with no release on record, pytest would skip every test here"
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
each_map = pytest.mark.parametrize(
    ("release", "name"),
    [(r, path.stem) for r in RELEASES for path in sorted(r.glob("points/*.jsonl"))],
    ids=lambda value: Path(value).name,
)


@pytest.fixture(autouse=True)
def among_the_maps(tmp_path, monkeypatch):
    record.copy_maps(tmp_path)
    monkeypatch.chdir(tmp_path)


def lines(path):
    return path.read_text().splitlines()


def heartbeat_reads(name):
    """The gateway may read its heartbeat back, to learn whether another gateway writes it too."""
    points = json.loads(record.output_of(f"check {name}.toml --format json"))
    beats = [point for point in points if point["role"] == "heartbeat"]
    return {(p["device"], 1 if p["table"] == "coil" else 3, p["address"], 1) for p in beats}


@each_release
def test_commands_keep_their_arguments_flags_defaults_and_choices(release):
    assert record.lacking(lines(release / "commands.txt"), set(record.commands())) == []


@each_release
def test_the_rules_keep_their_public_names(release):
    assert record.lacking(lines(release / "library.txt"), set(record.library())) == []


@each_release
def test_the_manuals_example_of_the_rules_gives_the_same(release):
    result = doctest.testfile(str(release / "rules_example.txt"), module_relative=False)
    assert result.attempted and not result.failed


@each_release
def test_routes_metrics_and_printed_columns_remain(release):
    expected = lines(release / "service.txt")
    assert record.lacking(expected, record.service(expected)) == []


@each_map
def test_a_map_has_the_same_points(release, name):
    expected = [json.loads(line) for line in lines(release / "points" / f"{name}.jsonl")]
    assert [row[: len(expected[0])] for row in record.checked(name)] == expected


@each_map
def test_a_map_plans_the_same_requests(release, name):
    expected = [json.loads(line) for line in lines(release / "requests" / f"{name}.jsonl")]
    rows, allowed = record.checked(name, "--requests"), heartbeat_reads(name)
    rows = [
        row
        for row in rows
        if (row[0], row[3], row[5], row[6]) not in allowed or row[:8] in expected
    ]
    assert [row[: len(expected[0])] for row in rows] == expected


@each_release
@pytest.mark.parametrize("name", record.EXAMPLES)
def test_a_map_puts_the_same_requests_on_the_wire(release, name):
    expected = set(lines(release / "wire" / f"{name}.txt"))
    allowed = {record.request_line(*read) for read in heartbeat_reads(name)}
    assert record.wire(name, expected) - (allowed - expected) == expected
