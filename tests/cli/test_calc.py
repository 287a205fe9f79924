import json

import pytest

HEADER = "time,resource,status,net_mw,hsl,lsl,ramp_up,regup,regdown,rrs"
ROW = "2026-08-05 14:03:10,UNIT1,ON,200,300,100,10,20,10,30"


@pytest.fixture
def calc(cli, tmp_path):
    def calc(*lines, rules="nprr277", options=()):
        (tmp_path / "t.csv").write_text("\n".join(lines) + "\n")
        return cli("calc", tmp_path / "t.csv", "--rules", rules, "--format", "json", *options)

    return calc


def column(result, name):
    return [row[name] for row in json.loads(result.stdout)]


def test_the_columns_of_the_limits_view(calc):
    result = calc(HEADER, ROW, options=["--format", "csv"])
    assert result.stdout.splitlines() == [
        "time,time_ms,resource,rules,status,net_mw,hsl,lsl,hasl,lasl,suramp,sdramp,hdl,ldl,"
        "validity,reason",
        "2026-08-05T19:03:10.000Z,1785956590000,UNIT1,nprr277,ON,200.0,300.0,100.0,250.0,110.0,"
        "7.0,8.5,235.0,157.5,VALID,formula",
    ]
    assert (result.exit_code, result.stderr) == (0, "1 row under nprr277 with REGP 0.75\n")


def test_factors_and_guards(calc):
    assert column(calc(HEADER, ROW, options=["--factor", "regp=1"]), "hdl") == [230]
    high = ROW.replace(",200,", ",400,")
    assert column(calc(HEADER, high), "hdl") == [357.5]
    assert column(calc(HEADER, high, options=["--no-guards"]), "hdl") == [250]


def test_a_mismatch_gives_status_1(calc):
    lines = HEADER + ",hdl", ROW + ",235.06", ROW + ",235.07", ROW + ","
    result = calc(*lines)
    assert column(result, "published_hdl") == [235.06, 235.07, None]
    assert (result.exit_code, column(result, "matches")) == (1, [True, False, None])
    assert result.stderr.endswith("1 match within 0.06 MW, 1 differ, 1 not compared\n")
    assert calc(*lines, options=["--tolerance", "0.1"]).exit_code == 0


def test_a_notvalid_limit_is_null_and_matches_nothing(calc):
    [row] = json.loads(calc(HEADER + ",hdl", ROW.replace(",200,", ",NaN,") + ",0").stdout)
    assert (row["net_mw"], row["hdl"], row["hasl"], row["matches"]) == (None, None, 250, False)
    assert (row["validity"], row["reason"]) == ("NOTVALID", "no_telemetry")


def test_a_limit_that_the_edition_has_not_is_not_compared(calc):
    assert column(calc(HEADER + ",hasl,hdl", ROW + ",1,250", rules="rtcb"), "matches") == [True]


def test_the_frequency_is_passed_over(calc):
    result = calc(HEADER + ",frequency", "2026-08-05 14:03:10" + "," * 10 + "60", ROW + ",60")
    assert column(result, "hdl") == [235]


def test_an_unknown_status_is_named_once(calc):
    result = calc(HEADER, *[ROW.replace("ON", "3")] * 2)
    assert column(result, "reason") == ["bad_telemetry"] * 2
    assert result.stderr.count("unknown status '3'") == 1


def test_a_disclosure_file_without_ramps_gets_no_dispatch_limits(calc):
    result = calc(
        "SCED Time Stamp,Resource Name,Telemetered Resource Status,Telemetered Net Output,HSL,LSL,"
        "Ancillary Service REGUP,HASL,HDL",
        "03/02/2014 00:00:14,G1,ON,200,300,100,20,280,235",
    )
    [row] = json.loads(result.stdout)
    assert (row["hasl"], row["hdl"], row["ldl"], row["matches"]) == (280, None, None, True)
    assert (row["validity"], row["reason"]) == ("VALID", "formula")
    assert "HDL and LDL are left blank" in result.stderr


@pytest.mark.parametrize(
    ("lines", "options", "message"),
    [
        ((HEADER + ",kind", ROW + ",storage"), (), "t.csv:2: 'UNIT1' is storage"),
        (("time,resource,status,hsl",), (), "t.csv:1: no column 'lsl'"),
        ((HEADER.replace("ramp_up", "notes"), ROW), (), "t.csv:1: no column 'ramp_up'"),
        ((HEADER, ROW), ("--tolerance", "nan"), "0 or more"),
        ((HEADER, ROW), ("--factor", "regp=75"), "from 0 to 1"),
    ],
)
def test_bad_input(calc, lines, options, message):
    result = calc(*lines, options=options)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


@pytest.mark.parametrize(
    ("name", "rules", "matches"),
    [
        ("sced_esr_2026-08-05.csv", "rtcb", [True] * 93),
        ("sced_gen_2026-07-08.csv", "rtcb", [True] * 3),
        ("sced_gen_2014-03-02.csv", "nprr277", [True] * 3),
        ("sced_load_2025-06-04.csv", "nprr277", [None] * 2),
        ("sced_load_2014-03-02.csv", "nprr277", [None] * 3),
    ],
)
def test_ercots_own_files(cli, ercot, name, rules, matches):
    result = cli("calc", ercot / name, "--rules", rules, "--format", "json")
    assert result.exit_code == 0
    assert [row.get("matches") for row in json.loads(result.stdout)] == matches


def test_mismatches_are_counted_by_reason(calc):
    off = ROW.replace(",ON,200,", ",OFF,0,")
    result = calc(HEADER + ",hdl", off + ",50", off + ",60", ROW + ",1", ROW + ",235")
    assert "differences by reason: 2 offline, 1 formula\n" in result.stderr


def test_storage_has_its_margin_in_the_last_column(calc):
    header = "time,resource,kind,status,net_mw,hsl,lsl,ramp_up,soc,ecrs,efficiency"
    rows = (f"2026-08-05 10:00,{who},ON,-60,60,-60,60,10,12,0.8" for who in ("B,storage", "G,"))
    last = [[*row.items()][-1] for row in json.loads(calc(header, *rows, rules="rtcb").stdout)]
    assert last == [("soc_margin", 2), ("soc_margin", None)]
