"""What users can see of a checkout, as lines of text that later releases must still give.

At a release, keep them:  python -m tests.compatibility.record CHECKOUT tests/compatibility/VERSION

Only the command line, HTTP, sockets and `gateway.rules.__all__` are used, so any release will do.
"""

import csv
import dataclasses
import enum
import inspect
import json
import os
import re
import runpy
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from pathlib import Path
from unittest import mock

import click
import httpx
import trustme
from click.testing import CliRunner
from prometheus_client.parser import text_string_to_metric_families

from tests.compatibility.plant import Plant

EXAMPLES = ("single_unit", "fleet_nprr277", "fleet_rtcb", "ercot_storage")
MAPS = (*EXAMPLES, "every_setting", "token_file", "added_in_1_1")
PACKAGES = {"rlc-gateway": "gateway", "rlc-sim": "simulators"}
VIEWS = (
    "limits",
    "telemetry",
    "summaries",
    "qse_summaries",
    "postings",
    "writes",
    "events",
    "scores",
)
# Commands that print rows. They run in the maps' folder, after the gateway has run there.
TABLES = (
    "check quick.toml",
    "check quick.toml --requests",
    "probe quick.toml --device steam_rtu",
    "calc telemetry.csv --rules nprr277",
    "calc telemetry.csv --rules rtcb",
    *(f"audit {view} fleet_rtcb.db" for view in VIEWS),
    "audit summaries fleet_rtcb.db --resource DEMO_CC",
    "audit explain fleet_rtcb.db --resource DEMO_CC",
    "audit explain fleet_rtcb.db --item prc",
    "audit verify fleet_rtcb.db",
    "audit replay fleet_rtcb.db --factor rdf=0.5",
    "audit export fleet_rtcb.db",
    "report sce --example",
    "report sce --example --intervals",
    "report adequacy --example --term short",
    "report adequacy --example --term medium",
    *(f"report deployment --example {view}" for view in ("", "--intervals", "--eea")),
    "report deployment --example --regulation --events regulation.csv",
)
QUERIES = {
    "/api/explanation": "?resource=DEMO_CC",
    "/api/trend/limits": "?resource=DEMO_CC",
}


@cache
def program(name):
    """The click command that the program's entry point would have run."""
    with mock.patch.object(click.Command, "main", autospec=True) as main:
        runpy.run_module(PACKAGES[name], run_name="__main__")
    return main.call_args.args[0]


def output_of(line, name="rlc-gateway"):
    done = CliRunner().invoke(program(name), line.split(), catch_exceptions=False)
    assert done.exit_code in (0, 1), f"{line}\n{done.stderr}"
    return done.stdout


def copy_maps(folder):
    shutil.copytree(Path(__file__).with_name("maps"), folder, dirs_exist_ok=True)
    authority = trustme.CA()
    issued = authority.issue_cert("localhost")
    authority.cert_pem.write_to_path(folder / "ca.pem")
    issued.cert_chain_pems[0].write_to_path(folder / "cert.pem")
    issued.private_key_pem.write_to_path(folder / "key.pem")


def commands():
    for name in PACKAGES:
        yield from _command(name, program(name))
    for listed in ("scenarios", "faults"):
        yield from _columns(listed, "rlc-sim")
        for row in json.loads(output_of(f"{listed} --format json", "rlc-sim")):
            yield f"rlc-sim {listed}: lists {row[listed[:-1]]}"


def _command(words, command):
    context = click.Context(command, **command.context_settings)
    arguments = [p for p in command.params if isinstance(p, click.Argument)]
    required = [
        p.opts[0] if p not in arguments else "ARGUMENT" for p in command.params if p.required
    ]
    yield f"{words}: requires {' '.join(sorted(required)) or 'nothing'}"
    for parameter in command.get_params(context):
        about = parameter.to_info_dict()
        names = about["opts"] + about["secondary_opts"]
        if parameter in arguments:
            names = [f"argument {arguments.index(parameter) + 1}"]
        takes = "nothing" if about.get("is_flag") else about["type"]["name"]
        takes += ", repeated" * about["multiple"]
        if about["default"] is not None and about["default"] is not False:
            takes += f", by default {about['default']}"
        case = "" if about["type"].get("case_sensitive") else ", in any case"
        for name in names:
            yield f"{words} {name}: takes {takes}"
            yield from (
                f"{words} {name}: may be {c}{case}" for c in about["type"].get("choices", ())
            )
    if isinstance(command, click.Group):
        for name in command.list_commands(context):
            yield from _command(f"{words} {name}", command.get_command(context, name))


def _columns(line, name="rlc-gateway"):
    """A program may take a CSV column by its position, so a new column goes after the others."""
    header = next(csv.reader(output_of(f"{line} --format csv", name).splitlines()))
    rows = json.loads(output_of(f"{line} --format json", name))
    assert all(list(row) == header for row in rows), f"{line}: JSON and CSV differ"
    yield f"{name} {line.strip()}: columns {' '.join(header)} ..."


def library():
    rules = import_module("gateway.rules")
    for name in rules.__all__:
        public = getattr(rules, name)
        if isinstance(public, enum.EnumType):
            yield from (f"{name}.{member.name} = {member.value!r}" for member in public)
        else:
            yield from _signature(name, public)
        if inspect.isclass(public):
            fields = (
                [f.name for f in dataclasses.fields(public)]
                if dataclasses.is_dataclass(public)
                else []
            )
            ours = (base for base in public.__mro__ if base.__module__.startswith("gateway"))
            for member in set(fields).union(*map(vars, ours)) - set(
                getattr(public, "__members__", ())
            ):
                if not member.startswith("_"):
                    yield f"{name}.{member}"
                    if inspect.isfunction(method := getattr(public, member, None)):
                        yield from _signature(f"{name}.{member}", method)


def _signature(name, function):
    parameters = inspect.signature(function).parameters.values()
    required = [p.name for p in parameters if p.default is p.empty]
    yield f"{name}() requires {' '.join(required) or 'nothing'}"
    for position, parameter in enumerate(parameters, 1):
        default = parameter.default
        shown = (
            ""
            if default is parameter.empty or dataclasses.is_dataclass(default)
            else f" = {default}"
        )
        yield f"{name}() {parameter.kind.description} {position}: {parameter.name}{shown}"


def checked(name, flags=""):
    """The column names, and then each row, of what `check` prints."""
    rows = json.loads(output_of(f"check {name}.toml {flags} --format json"))
    return [list(rows[0]), *(list(row.values()) for row in rows)]


@contextmanager
def running(name, broken=None):
    """Runs an example map on free ports, with short periods and patient timeouts."""
    plant = Plant(json.loads(output_of(f"check {name}.toml --format json")), broken)
    with plant.serving(Path(f"{name}.toml").read_text()) as text:
        text = re.sub(r"(?m)^(period_s|stale_s|monitor_s|timeout_s) .*", "", text)
        text = text.replace("[scan]", "[scan]\nperiod_s = 0.2\nmonitor_s = 0.2\nstale_s = 100")
        text = re.sub(r"(?m)^\[devices\.\w+\]", r"\g<0>\ntimeout_s = 60\nrefresh_s = 1", text)
        Path("quick.toml").write_text(re.sub(r":(5020|8080)", ":0", text))
        checkout = Path(import_module("gateway").__file__).parents[1]
        with Path("stderr.txt").open("w") as log:
            command = [sys.executable, "-m", "gateway", "run", "quick.toml"]
            gateway = subprocess.Popen(
                command, stderr=log, env=os.environ | {"PYTHONPATH": str(checkout)}
            )
        try:
            while not plant.requests:
                assert gateway.poll() is None, Path("stderr.txt").read_text()
                time.sleep(0.05)
            yield plant
        finally:
            gateway.terminate()
            gateway.wait()


def gather(look, expected):
    """All that `look` gives until the expected lines are among it, or for 10 s if none are."""
    seen, deadline = set(), time.monotonic() + (60 if expected else 10)
    while time.monotonic() < deadline and not (expected and not lacking(expected, seen)):
        time.sleep(0.1)
        seen.update(look())
    return seen


def lacking(expected, seen):
    """A line that ends in dots may have grown at that end."""
    return [
        line
        for line in expected
        if line not in seen
        and not (line.endswith("...") and any(s.startswith(line[:-3]) for s in seen))
    ]


def request_line(device, function, address, count):
    return f"{device}: function {function}, address {address}, count {count}"


def wire(name, expected=()):
    with running(name) as plant:
        return gather(
            lambda: [request_line(*request) for request in plant.requests.copy()], expected
        )


def service(expected=()):
    """One device is broken, so that there are alarms and errors to list."""
    with running("fleet_rtcb", broken="mill_relay"):
        while not (url := re.search(r"http://127.0.0.1:\d+", Path("stderr.txt").read_text())):
            time.sleep(0.05)
        with httpx.Client(base_url=url[0], trust_env=False, timeout=60) as client:
            api = client.get("/openapi.json").json()
            answered = [line for line in expected if line.startswith(("GET", "metric"))]
            seen = gather(lambda: _answers(client, api), answered)
        return {*seen, *_described(api), *(c for line in TABLES for c in _columns(line))}


def _answers(client, api):
    for path in ("/", *api["paths"]):
        answer = client.get(path + QUERIES.get(path, ""))
        if answer.status_code == 200:
            media_type = answer.headers["content-type"].partition(";")[0]
            yield f"GET {path}: {media_type}{', counted' * ('x-total-count' in answer.headers)}"
            if media_type == "application/json":
                yield from (f"GET {path}: has {field}" for field in _fields(answer.json()))
            if path.startswith("/api/trend/"):
                yield f"GET {path}: columns {' '.join(answer.json()['columns'])} ..."
    posting = client.get("/api/posting?format=csv").text.splitlines()[0]
    yield f"GET /api/posting?format=csv: columns {posting.replace(',', ' ')} ..."
    for family in text_string_to_metric_families(client.get("/metrics").text):
        for sample in family.samples:
            if sample.name.startswith("rlc_"):
                yield f"metric {sample.name}{{{','.join(sorted(sample.labels))}}}: {family.type}"


def _fields(body, prefix=""):
    if isinstance(body, list):
        for item in body:
            yield from _fields(item, prefix)
    elif isinstance(body, dict):
        for key, value in body.items():
            yield prefix + key
            if key not in ("alarms", "errors"):  # Their keys are whatever is wrong at the moment.
                yield from _fields(value, f"{prefix}{key}.")


def _described(api):
    for path, methods in api["paths"].items():
        parameters = methods["get"].get("parameters", ())
        required = sorted(p["name"] for p in parameters if p["required"])
        yield f"route {path}: requires {' '.join(required) or 'nothing'}"
        for parameter in parameters:
            schema = parameter["schema"]
            default = f", by default {schema['default']}" if "default" in schema else ""
            for option in schema.get("anyOf", [schema]):
                for takes in option.get("enum", [option["type"]]):
                    if takes != "null":
                        yield f"route {path}?{parameter['name']}: takes {takes}{default}"
        if answer := methods["get"]["responses"]["200"]["content"].get("application/json"):
            for field, kind in _types(answer["schema"], api):
                yield f"route {path}: {field or 'the answer'} is {kind}"


def _types(schema, api, field=""):
    if "$ref" in schema:
        schema = api["components"]["schemas"][schema["$ref"].rpartition("/")[2]]
    if schema.get("type") not in (None, "null", "object"):
        yield field, schema["type"]
    for option in [*schema.get("anyOf", ()), *filter(None, [schema.get("items")])]:
        yield from _types(option, api, field + "[]" * ("items" in schema))
    for key, value in schema.get("properties", {}).items():
        yield from _types(value, api, f"{field}.{key}")


def record(checkout, folder):
    sys.path.insert(0, str(checkout))

    def keep(name, lines):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text("".join(f"{line}\n" for line in lines))

    keep("commands.txt", commands())
    keep("library.txt", sorted(library()))
    keep(
        "rules_example.txt",
        re.findall(r"(?s)```pycon\n(.*?)\s*```", (checkout / "docs/rules.md").read_text()),
    )
    keep("service.txt", sorted(service()))
    for name in MAPS:
        for kind, flags in ("points", ""), ("requests", "--requests"):
            rows = checked(name, flags)
            keep(f"{kind}/{name}.jsonl", (json.dumps(row, separators=(",", ":")) for row in rows))
    for name in EXAMPLES:
        keep(f"wire/{name}.txt", sorted(wire(name)))


if __name__ == "__main__":
    paths = [Path(argument).resolve() for argument in sys.argv[1:]]
    with tempfile.TemporaryDirectory() as scratch:
        copy_maps(Path(scratch))
        os.chdir(scratch)
        record(*paths)
