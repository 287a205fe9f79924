"""Two nodes' logs as one history. Times are seconds after midnight on 6 August 2026."""

import shutil
from contextlib import contextmanager

import pytest

from gateway.audit.terms import SOLO, citation
from gateway.times import parse_time
from tests.audit.logs import change, explained, kept_log, printed
from tests.audit.script import scripted

ZERO = parse_time("2026-08-06 00:00")


def at(seconds):
    return str(ZERO + round(seconds * 1000))


@contextmanager
def node(folder, name, start_s=0):
    (folder / name).mkdir(exist_ok=True)
    with scripted(folder / name, "2026-08-06 00:00") as script:
        script.name = name
        script.wait(start_s)
        yield script


def lead(s, term, start_s, net_mws, cites=None, outcome="ok"):
    """A scan every 2 s from `start_s` on. HDL is net MW + 35."""
    s.recorder.set_term(s.name, term)
    cited = f"; {citation(cites.name, *_head(cites))}" if cites else ""
    s.journal.note("promoted", s.name, f"term {term}{cited}")
    s.wait(start_s - 2 - (s.now.time_ms - ZERO) / 1000)
    for net_mw in net_mws:
        s.scan(float(net_mw), outcome=outcome)


def _head(s):
    return s.audit.head.step, s.audit.head.hash.hex()


def stand_by(s, at_s):
    s.recorder.set_term(s.name, None)
    s.idle(at_s - (s.now.time_ms - ZERO) / 1000)


@pytest.fixture
def pair(tmp_path):
    """East leads from 0 to 4 and is killed. West leads from 7 to 11, and hands back at 12."""
    with node(tmp_path, "west") as west:
        stand_by(west, 1)
        with node(tmp_path, "east") as killed:
            lead(killed, 5, 0, [150, 151, 152])
        lead(west, 9, 7, [160, 161, 162], cites=killed)
        with node(tmp_path, "east", 8) as east:
            stand_by(east, 8)
            west.journal.note("demoted", "west", "term 9: a hand-over")
            stand_by(west, 11.5)
            lead(east, 14, 12, [170, 171], cites=west)
    return east.db, west.db


def test_a_view_has_both_logs_rows_by_term_whichever_comes_first(pair, cli):
    for one, other in (pair, pair[::-1]):
        rows = printed(cli, "limits", one, "--with", other, "--resource", "u1")
        assert [(r["node"], r["term"], r["hdl"]) for r in rows] == [
            ("east", 5, 185), ("east", 5, 186), ("east", 5, 187),
            ("west", 9, 195), ("west", 9, 196), ("west", 9, 197),
            ("east", 14, 205), ("east", 14, 206),
        ]  # fmt: skip


def test_a_standbys_events_stand_among_the_active_nodes(pair, cli):
    rows = printed(cli, "events", pair[0], "--with", pair[1])
    assert [(r["node"], r["term"], r["kind"]) for r in rows if r["kind"] != "gap"] == [
        ("east", 5, "start"), ("east", 5, "promoted"), ("west", None, "start"),
        ("west", 9, "promoted"), ("east", None, "start"), ("west", None, "demoted"),
        ("east", 14, "promoted"),
    ]  # fmt: skip


def test_the_gaps_in_a_range_are_told(pair, cli):
    told = cli("audit", "writes", pair[0], "--with", pair[1], "--to", at(9)).stderr
    assert told == (
        "info: gap of 3.000 s from 2026-08-06T05:00:04.000Z,"
        " between east, in term 5, and west, in term 9\n"
    )
    assert "add the other with --with" in cli("audit", "writes", pair[0]).stderr


@pytest.mark.parametrize(
    ("moment", "name", "term", "hdl", "warnings"),
    [
        (3, "east", 5, 186, []),
        (5, "east", 5, 187, ["no_record", "take_over"]),
        (7, "west", 9, 195, []),
        (10, "west", 9, 196, []),
        (11.7, "west", 9, 197, ["no_record", "take_over"]),
        (13, "east", 14, 205, []),
    ],
)
def test_explain_answers_from_the_log_that_wrote(pair, cli, moment, name, term, hdl, warnings):
    asked = "--with", pair[1], "--resource", "U1", "--at", at(moment)
    found = explained(cli, pair[0], *asked, status=int(bool(warnings)))
    assert (found["node"][name]["value"], found["limit"]["hdl"]["value"]) == (term, hdl)
    assert list(found.get("warning", ())) == warnings


def test_until_a_new_term_has_a_record_the_last_terms_limit_is_explained(tmp_path, cli):
    with node(tmp_path, "east") as east, node(tmp_path, "west") as west:
        lead(east, 5, 0, [150, 151])
        west.recorder.set_term("west", 9)
        west.idle(4)
        west.scan(160.0)
    asked = "--with", west.db, "--resource", "U1", "--at", at(5)
    found = explained(cli, east.db, *asked, status=1)
    assert (list(found["node"]), found["limit"]["hdl"]["value"]) == (["east"], 186)
    assert found["warning"]["take_over"]["time_ms"] == int(at(4))


def test_an_overlap_is_not_named_as_a_take_over(tmp_path, cli):
    with node(tmp_path, "east") as east, node(tmp_path, "west") as west:
        lead(east, SOLO, 0, range(150, 156))
        lead(west, 9, 3, [160, 161])
    found = explained(cli, east.db, "--with", west.db, "--resource", "U1", "--at", at(20), status=1)
    assert list(found["warning"]) == ["no_record"]


def test_a_signal_that_the_term_lacks_is_not_sought_in_the_term_before(pair, cli):
    east, west = pair
    result = cli("audit", "explain", east, "--with", west, "--item", "signal:x", "--at", at(9))
    assert result.exit_code == 2
    assert f"{west}: has no record of signal:x" in result.stderr


def test_one_log_does_not_explain_the_time_that_its_node_stood_by(pair, cli):
    east, west = pair
    found = explained(cli, east, "--resource", "U1", "--at", at(10), status=1)
    assert list(found["warning"]) == ["no_record", "other_log"]
    assert list(explained(cli, west, "--resource", "U1", status=1)["warning"]) == ["other_log"]
    before = cli("audit", "explain", west, "--resource", "U1", "--at", at(3))
    assert (before.exit_code, "add the other with --with" in before.stderr) == (2, True)
    assert "warning" not in explained(cli, east, "--resource", "U1")


def test_a_write_of_an_earlier_term_is_not_given_as_what_the_plant_holds(tmp_path, cli):
    with node(tmp_path, "east") as east:
        lead(east, 5, 0, [150, 151])
        stand_by(east, 3)
        lead(east, 14, 6, [170, 171], outcome="no_connection")
    lines = printed(cli, "explain", east.db, "--resource", "U1")
    assert [(r["value"], r["detail"]) for r in lines if r["section"] == "write"][:2] == [
        (None, "none confirmed since 2026-08-06T05:00:06.000Z"),
        (206, "unconfirmed"),
    ]


def exported(cli, one, other, *more):
    rows = printed(cli, "export", one, "--with", other, *more)
    return [((parse_time(r["time"]) - ZERO) / 1000, r["net_mw"]) for r in rows]


def test_an_export_holds_nothing_through_a_gap(pair, cli):
    assert exported(cli, *pair, "--from", at(3), "--to", at(13)) == [
        (3, 151), (4, 152), (4.001, "NOTVALID"),
        (7, 160), (9, 161), (11, 162), (11.001, "NOTVALID"), (12, 170),
    ]  # fmt: skip


def net_mw_lost_s(cli, *logs):
    result = cli("report", "availability", *logs, "--format", "csv")
    (row,) = (line.split(",") for line in result.stdout.splitlines() if ",MW_U1," in line)
    return float(row[6])


def test_availability_loses_only_the_take_overs(pair, cli):
    assert net_mw_lost_s(cli, pair[0], "--with", pair[1]) == 3 + 1
    assert net_mw_lost_s(cli, pair[0]) == 12 - 4


def test_replay_and_sql_cover_both(pair, cli):
    east, west = pair
    assert "8 records" in cli("audit", "replay", east, "--with", west).stderr
    what_if = printed(cli, "replay", east, "--with", west, "--factor", "regp=1", status=1)
    assert [r["term"] for r in what_if if r["quantity"] == "hdl"] == [5] * 3 + [9] * 3 + [14] * 2
    sql = "SELECT node, term, max(hdl) AS hdl FROM limits GROUP BY term"
    found = printed(cli, "sql", east, "--with", west, sql)
    assert [tuple(r.values()) for r in found] == [
        ("east", 5, 187),
        ("west", 9, 197),
        ("east", 14, 206),
    ]
    assert cli("audit", "sql", east, "--with", west, "DELETE FROM other.steps").exit_code == 2
    assert not [*east.parent.glob("*-wal"), *west.parent.glob("*-wal")]


def test_a_clock_that_is_behind_changes_no_order_and_shows_as_an_overlap(tmp_path, cli):
    with node(tmp_path, "east") as east, node(tmp_path, "west") as west:
        lead(east, 5, 10, [150, 151, 152])
        lead(west, 9, 9, [160, 161, 162, 163], cites=east)
    rows = printed(cli, "limits", west.db, "--with", east.db)
    assert [r["term"] for r in rows] == [5] * 3 + [9] * 4
    seam = printed(cli, "verify", east.db, "--with", west.db)[-1]
    assert (seam["result"], seam["time_ms"]) == ("overlap", ZERO + 9000)
    asked = "--with", west.db, "--resource", "U1", "--at", at(12)
    found = explained(cli, east.db, *asked, status=1)
    assert (list(found["warning"]), found["limit"]["hdl"]["value"]) == (["overlap"], 196)


def test_a_solo_node_speaks_for_the_time_around_the_others_term(tmp_path, cli):
    with node(tmp_path, "east") as east, node(tmp_path, "west") as west:
        lead(east, SOLO, 0, range(150, 156))
        lead(west, 9, 3, [160, 161])
    assert exported(cli, east.db, west.db) == [
        (0, 150), (2, 151), (3, 160), (5, 161),
        (5.001, 152), (6, 153), (8, 154), (10, 155), (10.001, "NOTVALID"),
    ]  # fmt: skip
    assert net_mw_lost_s(cli, east.db, "--with", west.db) == 0.001
    told = cli("audit", "limits", east.db, "--with", west.db).stderr
    assert "warning: overlap of 2.000 s" in told


def test_a_new_etcd_may_number_the_terms_from_the_start(tmp_path, cli):
    with node(tmp_path, "east") as east, node(tmp_path, "west") as west:
        lead(east, 500, 0, [150])
        lead(west, 2, 600, [160])
    assert [r["term"] for r in printed(cli, "limits", west.db, "--with", east.db)] == [500, 2]


def test_a_log_of_the_first_release_comes_before_the_pairs(pair, tmp_path, cli):
    old = kept_log(tmp_path)
    rows = printed(cli, "limits", old, "--with", pair[1])
    assert (rows[0]["node"], rows[0]["soc_margin"], rows[-1]["node"]) == (None, None, "west")
    (both,) = printed(cli, "sql", old, "--with", pair[1], "SELECT count(*) AS n FROM limits")
    assert both["n"] == len(rows) == len(printed(cli, "limits", old)) + 3


def verdicts(cli, one, other, status=0):
    rows = printed(cli, "verify", one, "--with", other, status=status)
    return [r for r in rows if r["log"] == str(one)]


def test_the_logs_vouch_for_each_other(pair, cli):
    for logs, until_s in ((pair, 4), (pair[::-1], 11.5)):
        intact, vouched = verdicts(cli, *logs)
        assert (intact["result"], vouched["result"]) == ("intact", "vouched")
        assert vouched["time_ms"] == int(at(until_s))


@pytest.mark.parametrize(
    ("net_mws", "cause"), [([150, 199, 152], "was rewritten"), ([150, 151], "was cut short")]
)
def test_a_forgery_with_good_hashes_is_found_by_the_other_log(pair, tmp_path, cli, net_mws, cause):
    shutil.rmtree(tmp_path / "east")
    with node(tmp_path, "east") as forged:
        lead(forged, 5, 0, net_mws)
    assert printed(cli, "verify", forged.db)[0]["result"] == "intact"
    (found,) = verdicts(cli, forged.db, pair[1], status=1)
    assert cause in found["detail"]


def test_a_step_added_to_the_past_is_found(pair, tmp_path, cli):
    with node(tmp_path, "east") as forged:
        lead(forged, 5, 3, [199])
    (found,) = verdicts(cli, *pair, status=1)
    assert "dated before" in found["detail"]


def test_a_damaged_log_is_named_and_vouches_for_nothing(pair, cli):
    change(pair[1], "UPDATE records SET net_mw = 1")
    assert [r["result"] for r in verdicts(cli, *pair, status=1)] == ["intact"]
    assert verdicts(cli, *pair[::-1], status=1)[0]["result"] == "broken"


def test_both_are_pruned_and_a_pruned_head_is_no_finding(pair, cli):
    east, west = pair
    assert cli("audit", "prune", east, "--with", west, "--before", at(8)).exit_code == 0
    assert [r["hdl"] for r in printed(cli, "limits", east, "--with", west)] == [196, 197, 205, 206]
    assert {r["result"] for r in verdicts(cli, east, west)} == {"intact", "not_checked"}
    assert verdicts(cli, west, east)[1]["result"] == "vouched"


def test_two_nodes_that_once_ran_under_one_name_are_still_a_pair(pair, tmp_path, cli):
    for name in "east", "west":
        with node(tmp_path, name, 20) as s:
            s.name = "vm"
            stand_by(s, 21)
    starts = printed(cli, "events", pair[0], "--with", pair[1], "--kind", "start")
    assert [row["node"] for row in starts] == ["east", "west", "east", "vm", "vm"]
    assert verdicts(cli, *pair)[1]["result"] == "vouched"


def test_two_logs_that_are_no_pair_are_refused(pair, tmp_path, cli):
    copy, old = shutil.copy(pair[0], tmp_path / "copy.db"), kept_log(tmp_path)
    for command in (["limits"], ["verify"], ["prune", "--before", at(8)]):
        for logs, cause in (((pair[0], copy), "is the same log"), ((old, old), "neither")):
            result = cli("audit", *command, logs[0], "--with", logs[1])
            assert (result.exit_code, cause in result.stderr) == (2, True)
