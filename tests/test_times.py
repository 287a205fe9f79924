from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.times import (
    AmbiguousDateError,
    central,
    iso,
    parse_argument,
    parse_duration,
    parse_time,
)


@pytest.mark.parametrize(
    "text",
    [
        "2026-08-15 14:03:00",
        "2026-08-15T19:03:00.000Z",
        "2026-08-15t19:03z",
        "20260815T140300",
        "2026-08-15 14:03:00-0500",
        "2026-08-15 14:03 CDT",
        "2026-08-15 19:03:00 UTC",
        "2026/8/15  14:03",
        "08/15/2026 14:03:00",
        "8/15/2026 2:03 PM",
        "15.08.2026 14:03:00,0",
        "15-Aug-26 14:03:00",
        "August 15, 2026 2:03pm",
    ],
)
def test_spellings_of_one_moment(text):
    assert iso(parse_time(text)) == "2026-08-15T19:03:00.000Z"


@pytest.mark.parametrize(
    ("text", "utc"),
    [
        ("2026-01-15", "2026-01-15T06:00:00.000Z"),
        ("1/15/2026 12:30 AM", "2026-01-15T06:30:00.000Z"),
        ("1/15/2026 12:30 PM", "2026-01-15T18:30:00.000Z"),
        ("03/03/2026 00:00:00.25", "2026-03-03T06:00:00.250Z"),
        ("2026-11-01 01:30 CST", "2026-11-01T07:30:00.000Z"),
    ],
)
def test_central_time(text, utc):
    assert iso(parse_time(text)) == utc


def test_the_repeated_hour_needs_a_flag():
    assert iso(parse_time("2026-11-01 01:30", repeated=False)) == "2026-11-01T06:30:00.000Z"
    assert iso(parse_time("2026-11-01 01:30", repeated=True)) == "2026-11-01T07:30:00.000Z"
    with pytest.raises(ValueError, match="comes twice"):
        parse_time("2026-11-01 01:30")


def test_a_date_that_reads_two_ways_needs_its_order():
    assert central(parse_time("03/04/2026", day_first=True)).month == 4
    assert central(parse_time("03/04/2026", day_first=False)).month == 3
    with pytest.raises(AmbiguousDateError):
        parse_time("03/04/2026")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("2026-03-08 02:30", "does not exist"),
        ("8/15/26 14:03", "four digits"),
        ("0001-01-01T00:00+05:00", "between the years"),
        ("2026-02-30", "not a time"),
        ("2026-08-15 24:01", "not a time"),
        ("2026-08-15 24:00 PM", "not a time"),
        ("9999-12-31 24:00", "not a time"),
        ("2026-08-15 14.5", "not a time"),
        ("2026-08-15 14:03.5", "not a time"),
        ("2026-08-15-05:00", "not a time"),
        ("2026-08-15 14:03 AM", "not a time"),
        ("46239.5855", "not a time"),
        ("", "not a time"),
    ],
)
def test_what_is_refused(text, cause):
    with pytest.raises(ValueError, match=cause):
        parse_time(text)


@given(st.integers(86_400_000, 7_000_000_000_000))
def test_a_printed_time_reads_back(time_ms):
    assert parse_time(iso(time_ms)) == time_ms == parse_time(central(time_ms).isoformat())


@given(st.text("0123456789-/:. TZ+AMPUG", max_size=30) | st.text())
def test_any_text_is_a_time_or_a_value_error(text):
    with suppress(ValueError):
        assert isinstance(parse_time(text), int)


def test_durations():
    assert list(map(parse_duration, ["90s", "15 min", "1.5H", "7 days"])) == [
        90_000, 900_000, 5_400_000, 604_800_000
    ]  # fmt: skip


@pytest.mark.parametrize("text", ["15", "500ms", "30 MS"])
def test_a_bare_number_or_milliseconds_are_not_taken_for_minutes(text):
    with pytest.raises(ValueError, match="not a duration"):
        parse_duration(text)


@pytest.mark.parametrize(
    ("text", "utc"),
    [
        ("12/31/2026 24:00", "2027-01-01T06:00"),
        ("2026-11-01T24:00:00", "2026-11-02T06:00"),
        ("2026-08-05T24:00Z", "2026-08-06T00:00"),
    ],
)
def test_24_00_is_the_next_midnight(text, utc):
    assert iso(parse_time(text)) == f"{utc}:00.000Z"


@pytest.mark.parametrize(
    ("text", "utc"),
    [
        ("Now", "2026-08-06T01:00:00.000Z"),
        ("30s ago", "2026-08-06T00:59:30.000Z"),
        ("2 days ago", "2026-08-04T01:00:00.000Z"),
        ("14:03", "2026-08-05T19:03:00.000Z"),
        ("2:03:10 pm", "2026-08-05T19:03:10.000Z"),
        ("1785978000123", "2026-08-06T01:00:00.123Z"),
        ("20260805", "2026-08-05T05:00:00.000Z"),
    ],
)
def test_a_time_on_the_command_line(text, utc):
    # It is 20:00 on 5 August in Texas, and already the 6th in UTC.
    assert iso(parse_argument(text, 1_785_978_000_000)) == utc


@pytest.mark.parametrize("text", ["1785978000", "202608051403", "ago", "25:00", "8/5/2026"])
def test_a_command_line_time_that_could_be_misread_is_refused(text):
    with pytest.raises(ValueError, match=r"not a|could be"):
        parse_argument(text, 1_785_978_000_000)
