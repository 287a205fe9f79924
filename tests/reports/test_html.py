import re
from xml.etree.ElementTree import fromstring

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.errors import InputError
from gateway.reports.html import Page, Row, Section, Table, render, write_page
from gateway.reports.plot import Bar, Line, Span, Threshold, bar_chart, time_series
from gateway.reports.plot_axes import time_ticks, value_ticks
from gateway.times import parse_time

MARKUP = '<script src="x">&'


def page_of(*parts):
    return Page("Title", "Verdict", True, [Section("Heading", parts)])


def test_text_stays_text_in_every_place():
    line, span, level = Line(MARKUP, [(0, 1.0)]), Span(MARKUP, 0, 1), Threshold(MARKUP, 1)
    parts = [
        MARKUP,
        Table([MARKUP], [Row([MARKUP], MARKUP)], MARKUP),
        Table([], [], MARKUP, empty=MARKUP),
        time_series(MARKUP, MARKUP, [line], spans=[span]),
        bar_chart(MARKUP, MARKUP, [Bar(MARKUP, 1)], thresholds=[level]),
    ]
    sections = [Section(MARKUP, parts)]
    html = render(Page(MARKUP, MARKUP, None, sections, MARKUP, {MARKUP: MARKUP}, [MARKUP]))
    assert "&lt;script" in html
    assert not re.search("<script|<link|<img|http:|https:|url\\(", html)


def test_a_highlighted_row_says_why_and_a_missing_value_is_not_zero():
    html = render(page_of(Table(["a", "b", "c"], [Row([1234.56, None, True], "Deficient")])))
    cells = re.findall("<td.*?>(.*?)</td>", html)
    assert cells == ["1,234.6", "\N{EN DASH}", "yes", "Deficient"]


def test_an_unwritable_path_is_bad_input(tmp_path):
    with pytest.raises(InputError, match=r"report\.html: cannot be written"):
        write_page(page_of(), tmp_path / "absent" / "report.html")


def test_a_report_does_not_overwrite_its_input(tmp_path):
    (source := tmp_path / "in.csv").write_text("data")
    with pytest.raises(InputError, match="is an input"):
        write_page(page_of(), source, [source])
    assert source.read_text() == "data"


def test_a_missing_value_breaks_the_line_and_a_lone_value_is_a_dot():
    values = [1, 2, None, 3, float("nan"), 4, 5]
    svg = fromstring(time_series("", "", [Line("", list(enumerate(values)))]).svg)
    assert len(svg.findall("path[@fill='none']")) == 2
    assert len(svg.findall("circle")) == 1


def test_a_flagged_bar_is_marked_and_a_missing_one_is_a_dash():
    svg = fromstring(bar_chart("", "%", [Bar("a", 81, flagged=True), Bar("b", None)]).svg)
    assert {"\N{BALLOT X} 81.0", "\N{EN DASH}"} <= set(svg.itertext())


def test_value_ticks_are_round():
    assert value_ticks([3, 97]) == [0, 20, 40, 60, 80, 100]


@given(st.lists(st.floats(-1e9, 1e9), min_size=1))
def test_value_ticks_cover_the_values(values):
    ticks = value_ticks(values)
    assert 2 <= len(ticks) <= 9
    assert ticks[0] <= min(values) + 1e-6 and ticks[-1] >= max(values) - 1e-6


def test_day_ticks_stay_on_central_midnight_across_a_clock_change():
    ticks = time_ticks(parse_time("2026-10-30"), parse_time("2026-11-06"))
    assert ticks[2:4] == [
        (parse_time("2026-11-01T05:00Z"), "Nov 1"),
        (parse_time("2026-11-02T06:00Z"), "Nov 2"),
    ]


def test_years_are_ticked_by_month():
    ticks = time_ticks(parse_time("2026-11-02"), parse_time("2029-10-22"))
    assert [label for _, label in ticks[:2]] == ["Jan 2027", "Jul 2027"]
