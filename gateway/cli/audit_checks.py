"""`rlc-gateway audit verify` and `audit replay`."""

import re
import sys
from dataclasses import replace
from pathlib import Path

import click

from gateway import console
from gateway.audit import verify as verification
from gateway.audit.database import reading
from gateway.audit.history import open_history
from gateway.audit.queries import spelled
from gateway.audit.replay import Difference, Replay
from gateway.cli.audit_common import log_argument, range_options
from gateway.files.output import printable
from gateway.rules.model import REVISION, Edition, Rules
from gateway.times import iso
from gateway.words import counted


def _head(_ctx: click.Context, _param: click.Parameter, text: str | None) -> bytes | None:
    if text is not None and not re.fullmatch(r"[0-9a-fA-F]{64}", text.strip()):
        raise click.BadParameter("needs the 64 hexadecimal digits that verify printed")
    return None if text is None else bytes.fromhex(text)


@click.command()
@log_argument
@click.option("--head", metavar="HASH", callback=_head, help="A head that was printed earlier.")
@console.format_option
def verify(path: Path, head: bytes | None, format: str) -> None:
    """Check every row against the hash chain, and print the chain's head.

    Keep the head where the log's writers cannot reach it. Given back with --head, it also exposes
    a cut-off end or a rewritten chain. Exit status 1 means that the log is not as it was written.
    """
    with reading(path) as db, console.progress("Verifying") as advance:
        verdict = verification.verify(db, head, advance)
    with console.until_the_pipe_closes():
        if format == "table":
            _tell(verdict)
        else:
            console.print_rows(("result", "time", "time_ms", "detail"), _rows(verdict), format)
    if verdict.findings:
        sys.exit(console.FOUND_A_PROBLEM)


def _rows(verdict: verification.Verdict) -> list[tuple[str, str | None, int | None, str]]:
    found = [("broken", *finding) for finding in verdict.findings]
    found = found or [("intact", verdict.last_ms, verdict.head.hex())]
    return [(result, None if ms is None else iso(ms), ms, text) for result, ms, text in found]


def _tell(verdict: verification.Verdict) -> None:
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
    edition: str | None,
    factors: dict[str, float],
    resource: str | None,
    from_ms: int | None,
    to_ms: int | None,
    format: str,
) -> None:
    """Calculate every limit and summary again from the stored inputs, and print what differs.

    Each record is replayed under the revision of the rules that it was made with. With --rules,
    which takes today's revision, or --factor it is a what-if. Exit status 1 means that something
    differs.
    """

    def what_if(rules: Rules) -> Rules:
        if edition:
            rules = replace(rules, edition=Edition(edition), revision=REVISION)
        return replace(rules, factors=replace(rules.factors, **factors))

    with open_history(path) as history:
        name = None if resource is None else spelled(history.db, "resource", resource)
        with console.until_the_pipe_closes():
            with console.progress("Replaying") as advance:
                job = Replay(history, from_ms, to_ms, what_if, name, advance)
                rows = ((iso(difference.time_ms), *difference) for difference in job)
                console.print_rows(("time", *Difference._fields), rows, format)
            sys.stdout.flush()
            done = counted(job.records, "record"), counted(job.summaries, "summary", "summaries")
            found = counted(job.differences, "difference")
            click.echo(f"{' and '.join(done)} replayed: {found}", err=True)
    if job.differences:
        sys.exit(console.FOUND_A_PROBLEM)
