"""`rlc-gateway calc`: the Resource Limit Calculator over a telemetry file."""

import logging
import sys
from collections import Counter
from collections.abc import Iterator
from math import isnan
from pathlib import Path

import click

from gateway import console
from gateway.errors import InputError, Problem, quoted
from gateway.files.telemetry import TelemetryFile, TelemetryRow, open_telemetry
from gateway.progress import ROWS_PER_UPDATE, Progress
from gateway.rules import Edition, Factors, Kind, Limits, Reason, Resource, Rules, Validity
from gateway.rules.editions import rulebook
from gateway.rules.evaluation import evaluate
from gateway.rules.limits import LIMITS, SOC_MARGIN
from gateway.rules.status import STATUSES
from gateway.rules.telemetry import FREQUENCY, REQUIRED, Telemetry
from gateway.times import iso
from gateway.words import counted

log = logging.getLogger(__name__)

COLUMNS = ("time", "time_ms", "resource", "rules", *REQUIRED, *LIMITS, "validity", "reason")
# ERCOT calculates with every digit but prints HSL and LSL to 0.1 MW, so ours may be 0.05 MW off.
_TOLERANCE_MW = 0.06
# Binary rounding must not push a difference of exactly the tolerance outside it.
_RESIDUE = 1e-9


@click.command()
@click.argument("file", type=console.PATH)
@click.option("--rules", "edition", type=console.EDITION, required=True, help="The edition.")
@console.factor_option
@click.option("--no-guards", is_flag=True, help="Give HDL and LDL as the bare formulas do.")
@click.option(
    "--tolerance",
    default=_TOLERANCE_MW,
    show_default=True,
    metavar="MW",
    callback=console.needs("a number that is 0 or more", lambda mw: mw >= 0),
    help="How far a limit may be from the file's own, and still match.",
)
@console.date_order_option
@console.format_option
def calc(
    file: Path,
    edition: str,
    factors: dict[str, float],
    no_guards: bool,
    tolerance: float,
    format: str,
) -> None:
    """Calculate the limits for each row of a telemetry file.

    FILE is CSV, a zip of one, or .xlsx; ERCOT's 60-day SCED disclosure files are read as they
    come. Limits that the file itself has are compared with ours, and a mismatch gives status 1.
    """
    rules = Rules(Edition(edition), Factors(**factors), not no_guards)
    with open_telemetry(file) as telemetry:
        calculation = _Calculation(telemetry, rules, tolerance)
        with console.until_the_pipe_closes():
            with console.progress_beside_rows(file.name) as advance:
                console.print_rows(calculation.columns, calculation.rows(advance), format)
            sys.stdout.flush()
            click.echo(calculation.summary(), err=True)
    if calculation.outcomes[False]:
        sys.exit(console.FOUND_A_PROBLEM)


class _Calculation:
    """One pass over a file, counting its rows by whether they match: True, False or None."""

    def __init__(self, file: TelemetryFile, rules: Rules, tolerance: float) -> None:
        if missing := [role for role in REQUIRED if role not in file.roles]:
            place = file.table.path, file.table.header_line
            raise InputError(*(Problem(f"no column {role!r}", *place) for role in missing))
        self.file, self.rules, self.book, self.tolerance = file, rules, rulebook(rules), tolerance
        compared = [f"published_{limit}" for limit in file.published]
        self.columns = (*COLUMNS, *compared, "matches") if compared else COLUMNS
        if self.book.has_storage and "soc" in file.roles:
            self.columns += (SOC_MARGIN,)
        self._differing = Counter[str]()
        self.outcomes = Counter[bool | None]()
        self._has_ramps = "ramp_up" in file.roles
        self._warned: set[str] = set()

    def rows(self, advance: Progress) -> Iterator[list[object]]:
        for count, row in enumerate(self.file):
            if count % ROWS_PER_UPDATE == 0:
                advance(self.file.table.fraction_read())
            if row.resource is not None:
                yield self._cells(row.resource, row)

    def summary(self) -> str:
        total, edition = self.outcomes.total(), self.rules.edition
        text = f"{counted(total, 'row')} under {edition}"
        if "regp" in self.book.limit_factors:
            text += f" with REGP {self.rules.factors.regp:g}"
        if not self.file.published:
            return text
        reasons = ", ".join(f"{count:,} {name}" for name, count in self._differing.most_common())
        by_reason = f"differences by reason: {reasons}\n" if reasons else ""
        return (
            f"{by_reason}{text}: {self.outcomes[True]:,} match within {self.tolerance:g} MW,"
            f" {self.outcomes[False]:,} differ, {self.outcomes[None]:,} not compared"
        )

    def _cells(self, resource: Resource, row: TelemetryRow) -> list[object]:
        row.values.pop(FREQUENCY, None)
        t = Telemetry(row.values, row.validities)
        status = row.values.get("status")
        if isinstance(status, str) and status not in STATUSES:
            self._warn(f"unknown status {quoted(status)} counts as NOTVALID", row)
        limits, calculated = self._evaluate(resource, t, row)
        matches = self._matches(limits, calculated, row.published)
        self.outcomes[matches] += 1
        if matches is False:
            self._differing[limits.reason.value] += 1
        measured = [None if isnan(mw) else mw for mw in (t.net_mw, t.hsl, t.lsl)]
        cells: list[object] = [iso(row.time_ms), row.time_ms, resource.name]
        cells += self.rules.edition.value, t.status or None, *measured, *limits[: len(LIMITS)]
        cells += limits.validity.name, limits.reason.value
        if self.file.published:
            cells += *map(row.published.get, self.file.published), matches
        return [*cells, limits.soc_margin] if self.columns[-1] == SOC_MARGIN else cells

    def _evaluate(
        self, resource: Resource, t: Telemetry, row: TelemetryRow
    ) -> tuple[Limits, tuple[str, ...]]:
        """The limits, and the names of those that this edition and this file can give."""
        edition, error = self.rules.edition, self.file.table.error
        if resource.kind is Kind.STORAGE and not self.book.has_storage:
            cause = f"{quoted(resource.name)} is storage, which needs --rules rtcb"
            raise error(cause, row.line)
        limits, calculated = evaluate(resource, t, self.rules), self.book.limits[resource.kind]
        if self._has_ramps or resource.kind not in self.book.ramping:
            return limits, calculated
        if not self.file.is_disclosure:
            raise error(f"no column 'ramp_up', which {edition} needs for {quoted(resource.name)}")
        advice = "" if "hasl" in calculated else "; --rules nprr277 gives HASL and LASL"
        self._warn(f"no ramp rates, as before RTC+B: HDL and LDL are left blank{advice}", row)
        return _without_ramps(limits), tuple(n for n in calculated if n in ("hasl", "lasl"))

    def _matches(
        self, limits: Limits, calculated: tuple[str, ...], published: dict[str, float]
    ) -> bool | None:
        """Returns None if there is nothing to compare. A NOTVALID limit matches no number."""
        pairs = [(getattr(limits, n), published[n]) for n in calculated if n in published]
        if not pairs:
            return None
        allowed = self.tolerance + _RESIDUE
        return all(ours is not None and abs(ours - theirs) <= allowed for ours, theirs in pairs)

    def _warn(self, cause: str, row: TelemetryRow) -> None:
        """Warn once for each cause, and of 20 at most: a bad column may give one in every row."""
        if cause not in self._warned and len(self._warned) < 20:
            self._warned.add(cause)
            log.warning("%s", Problem(cause, self.file.table.path, row.line))


def _without_ramps(limits: Limits) -> Limits:
    """Keep only HASL and LASL. A guard would set HDL and LDL to net MW, which is a guess."""
    usable = limits.hasl is not None
    validity = limits.validities[0] if usable else Validity.NOTVALID
    reason = Reason.FORMULA if usable else Reason.BAD_TELEMETRY
    return Limits(limits.hasl, limits.lasl, None, None, None, None, reason, (validity,) * 6)
