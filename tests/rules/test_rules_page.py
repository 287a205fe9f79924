"""docs/rules.md says what the code does."""

import doctest
import re
from dataclasses import asdict
from pathlib import Path

import pytest

from gateway.rules import Edition, Factors, Kind, Reason, status
from gateway.rules.monitor.summary import items_of

PAGE = (Path(__file__).parents[2] / "docs" / "rules.md").read_text(encoding="utf-8")


def table(heading):
    """The rows of the first table under a heading, each as its cells."""
    lines = re.search(r"(^\|.*\n)+", PAGE.split(f"# {heading}\n")[1], re.MULTILINE)[0].splitlines()
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines[2:]]


def test_the_example_runs():
    example = doctest.DocTestParser().get_doctest(PAGE, {}, "rules.md", None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed


@pytest.mark.parametrize("edition", Edition)
def test_every_item_is_listed_with_its_standing(edition):
    own = "`rtcb`" if edition is Edition.RTCB else "`nprr119` and `nprr277`"
    rows = table("Items of every edition") + table(f"Items of {own}")
    listed = {name: row[-1] for row in rows for name in re.findall(r"\w+", row[0])}
    assert listed == {name: item.source for name, item in items_of(edition).items()}


def test_the_guards_are_listed_in_their_order():
    assert [row[0].strip("`") for row in table("Guards")] == list(Reason)


def test_the_statuses_have_their_numbers_and_groups():
    rows = {name: re.findall(r"([A-Z]+) (\d+)", codes) for name, codes in table("Resource Status")}
    assert {name: int(n) for row in rows.values() for name, n in row} == status.DEFAULT_CODES
    groups = {group: {name for name, _ in row} for group, row in rows.items()}
    schedule = groups["Output Schedule"]
    assert schedule == status.OUTPUT_SCHEDULE
    assert groups["Generation in SCED"] | schedule == status.IN_SCED[Kind.GENERATION]
    assert groups["Storage in SCED"] == status.IN_SCED[Kind.STORAGE]
    assert groups["Controllable loads in SCED"] == status.IN_SCED[Kind.CONTROLLABLE_LOAD]
    assert (groups["Condenser"], groups["Off-Line"]) == (status.CONDENSER, status.OFFLINE)


def test_the_factors_have_their_defaults():
    rows = table("Factors")
    listed = {name: float(row[1]) for row in rows for name in re.findall(r"\w+", row[0])}
    assert listed == asdict(Factors())
