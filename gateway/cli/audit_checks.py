"""`rlc-gateway audit verify` and `audit replay`."""

import re
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import click

from gateway import console
from gateway.audit import verify as verification
from gateway.audit.database import reading
from gateway.audit.merged import merge
from gateway.audit.queries import Result
from gateway.audit.replay import Difference, Replay
from gateway.audit.timeline import open_timeline
from gateway.audit.vouching import Vouching, vouch
from gateway.cli.audit_common import log_argument, range_options, timeline_of
from gateway.files.output import printable
from gateway.rules.model import REVISION, Edition, Rules
from gateway.times import iso
from gateway.words import counted

_COLUMNS = ("result", "time", "time_ms", "detail")


def _head(_ctx: click.Context, _param: click.Parameter, text: str | None) -> bytes | None:
    if text is not None and not re.fullmatch(r"[0-9a-fA-F]{64}", text.strip()):
        raise click.BadParameter("needs the 64 hexadecimal digits that verify printed")
    return None if text is None else bytes.fromhex(text)


@click.command()
@log_argument
@click.option("--head", metavar="HASH", callback=_head, help="A head of DB, printed earlier.")
@console.format_option
def verify(path: Path, other: Path | None, head: bytes | None, format: str) -> None:
    """Check every row against the hash chain, and print the chain's head.

    Keep the head where the log's writers cannot reach it. Given back with --head, it also exposes
    a cut-off end or a rewritten chain. Each log of a pair keeps heads of the other, and --with
    checks those too. Exit status 1 means that a log is not as it was written.
    """
    if other:
        _verify_pair(path, other, head, format)
        return
    verdict = _verdict(path, head)
    with console.until_the_pipe_closes():
        if format == "table":
            _tell(verdict)
        else:
            console.print_rows(_COLUMNS, _rows(verdict), format)
    if verdict.findings:
        sys.exit(console.FOUND_A_PROBLEM)


def _verdict(path: Path, head: bytes | None) -> verification.Verdict:
    with reading(path) as db, console.progress("Verifying") as advance:
        return verification.verify(db, head, advance)


def _verify_pair(path: Path, other: Path, head: bytes | None, format: str) -> None:
    verdicts = [(path, _verdict(path, head)), (other, _verdict(other, None))]
    notes: list[list[Vouching]] = [[], []]
    seams = []
    # A broken chain vouches for nothing, and its terms may be anything.
    if not any(verdict.findings for _, verdict in verdicts):
        with open_timeline(path, other) as timeline:
            notes = [list(vouch(*logs)) for logs in (timeline.logs, timeline.logs[::-1])]
            seams = list(timeline.seams())
    rows: list[tuple[object, ...]] = []
    with console.until_the_pipe_closes():
        for (log, verdict), said in zip(verdicts, notes, strict=True):
            verdict.findings += [verification.Finding(*n[1:]) for n in said if n.result == "broken"]
            rows += [(*row, str(log)) for row in _rows(verdict, said)]
            if format == "table":
                click.echo(printable(str(log)))
                _tell(verdict, said)
                click.echo()
        if format == "table":
            for seam in seams:
                click.echo(printable(str(seam)))
        else:
            rows += [(s.kind, iso(s.from_ms), s.from_ms, str(s), None) for s in seams]
            console.print_rows((*_COLUMNS, "log"), rows, format)
    if any(verdict.findings for _, verdict in verdicts):
        sys.exit(console.FOUND_A_PROBLEM)


def _rows(
    verdict: verification.Verdict, notes: Sequence[Vouching] = ()
) -> list[tuple[str, str | None, int | None, str]]:
    found = [("broken", *finding) for finding in verdict.findings]
    found = found or [("intact", verdict.last_ms, verdict.head.hex()), *notes]
    return [(result, None if ms is None else iso(ms), ms, text) for result, ms, text in found]


def _tell(verdict: verification.Verdict, notes: Sequence[Vouching] = ()) -> None:
    for time_ms, cause in verdict.findings:
        click.echo(f"broken{'' if time_ms is None else f' at {iso(time_ms)}'}: {printable(cause)}")
    if len(verdict.findings) >= verification.MAX_FINDINGS:
        click.echo(f"stopped after {verification.MAX_FINDINGS} findings")
    if verdict.findings:
        return
    if verdict.first_ms is None or verdict.last_ms is None:
        click.echo("intact: it has no records yet")
        return
    steps = counted(verdict.steps, "step")
    click.echo(f"intact: {steps} from {iso(verdict.first_ms)} to {iso(verdict.last_ms)}")
    if verdict.leftover:
        left = counted(verdict.leftover, "older step")
        click.echo(f"not checked: {left}, which no view shows and a prune has yet to delete")
    if verdict.kept_head_ms is not None:
        click.echo(f"the head that you gave vouches for it up to {iso(verdict.kept_head_ms)}")
    if verdict.pruned_ms is not None:
        click.echo(
            f"since that head, the prune of {iso(verdict.pruned_ms)} has removed older steps"
        )
    for result, _, detail in notes:
        click.echo(printable(detail if result == "vouched" else f"not checked: {detail}"))
    click.echo(f"head: {verdict.head.hex()}")


@click.command()
@log_argument
@click.option("--rules", "edition", type=console.EDITION, help="What if this edition had applied?")
@console.factor_option
@click.option("--resource", metavar="NAME", help="This Resource's limits alone.")
@range_options
@console.format_option
def replay(
    path: Path,
    other: Path | None,
    edition: str | None,
    factors: dict[str, float],
    resource: str | None,
    from_ms: int | None,
    to_ms: int | None,
    format: str,
) -> None:
    """Calculate every formula, limit and summary again from the log, and print what differs.

    Each record is replayed under the revision of the rules that it was made with. With --rules,
    which takes today's revision, or --factor it is a what-if. Exit status 1 means that something
    differs.
    """

    def what_if(rules: Rules) -> Rules:
        if edition:
            rules = replace(rules, edition=Edition(edition), revision=REVISION)
        return replace(rules, factors=replace(rules.factors, **factors))

    with timeline_of(path, other, from_ms, to_ms) as timeline, console.until_the_pipe_closes():
        name = None if resource is None else timeline.spelled("resource", resource)
        with console.progress("Replaying") as advance:
            jobs = [Replay(log, from_ms, to_ms, what_if, name, advance) for log in timeline.logs]
            found = merge(timeline, zip(timeline.logs, map(_differences, jobs), strict=True))
            console.print_rows(*found, format)
        sys.stdout.flush()
        records = counted(sum(job.records for job in jobs), "record")
        summaries = counted(sum(job.summaries for job in jobs), "summary", "summaries")
        differences = counted(sum(job.differences for job in jobs), "difference")
        click.echo(f"{records} and {summaries} replayed: {differences}", err=True)
    if any(job.differences for job in jobs):
        sys.exit(console.FOUND_A_PROBLEM)


def _differences(job: Replay) -> Result:
    return Result(["time", *Difference._fields], ((iso(d.time_ms), *d) for d in job))
