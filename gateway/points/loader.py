"""Loading a map and its point lists, with every fault found in one pass."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from gateway.errors import InputError, Problem, quoted
from gateway.files.text import size_of
from gateway.points import calculated, checks
from gateway.points.document import Document
from gateway.points.placement import Placement
from gateway.points.point import Point, Subject, default_name
from gateway.points.point_list import MAX_POINTS, PointList, Row, too_many_points
from gateway.points.point_map import PointMap
from gateway.points.protocols import protocol_named
from gateway.points.roles import HEARTBEAT, WATCHDOG
from gateway.points.vendor_columns import key_of

# Past this many, a list is of the wrong kind altogether and more lines would help nobody.
MAX_PROBLEMS = 1_000


def load_map(path: Path, *, wired: bool = True) -> PointMap:
    """Raises InputError. Off-line reports pass `wired=False`, and need no devices or points."""
    document = Document(path)
    problems = [*document.problems, *checks.settings_faults(document)]
    if not document.settings.resources and not problems:
        problems.append(document.problem("the map has no [resources.NAME] table"))
    point_map = PointMap(document.settings)
    if wired:
        point_map = _Wiring(document, problems).point_map()
    for protocol in point_map.protocols.values():
        problems += protocol.faults(document, point_map)
    if problems:
        in_order = sorted(dict.fromkeys(problems), key=lambda p: (p.file != path, *_where(p)))
        if in_order[MAX_PROBLEMS:]:
            in_order[MAX_PROBLEMS:] = [Problem(f"stopped after {MAX_PROBLEMS:,} faults", path)]
        raise InputError(*in_order)
    return point_map


def _where(problem: Problem) -> tuple[str, int]:
    return str(problem.file), problem.line or 0


class _Wiring:
    """The points of a map, from its lists and its Resources' templates."""

    def __init__(self, document: Document, problems: list[Problem]) -> None:
        self._document, self._problems = document, problems
        self._placement = Placement(document)
        self._warnings: list[Problem] = []
        # Faulty rows count too, so that a typing slip is not also reported as a missing input.
        self._given: set[tuple[Subject, str]] = set()
        self._lists: list[PointList] = []
        self._knows_all_rows = not document.is_broken("points")

    def point_map(self) -> PointMap:
        document, problems = self._document, self._problems
        points: list[Point] = []
        for count, (row, file, base) in enumerate(self._rows()):
            if count == MAX_POINTS:
                raise too_many_points(self._document.path)
            if len(problems) > MAX_PROBLEMS:
                return PointMap(document.settings)
            if point := self._place(row, file, base):
                points.append(point)
        doubts = [doubt for point_list in self._lists for doubt in point_list.doubts]
        skipped = sum(len(point_list.skipped) for point_list in self._lists)
        self._name(points)
        point_map = PointMap(
            document.settings, points, self._warnings, doubts=doubts, skipped=skipped
        )
        self._warnings.extend(doubt.problem for doubt in doubts)
        self._warnings.extend(self._unused_declarations())
        # A doubtful column may be why a row is refused, as with SunSpec's scale factor of 0.
        refused = {(problem.file, problem.line) for problem in problems}
        problems.extend(d.problem for d in doubts if any((d.file, n) in refused for n in d.rows))
        if self._knows_all_rows:
            problems.extend(checks.missing_inputs(document, self._given))
            problems.extend(calculated.unknown_names(point_map, self._given))
        problems.extend(calculated.faults(point_map))
        problems.extend(checks.repeated(point_map))
        self._warnings.extend(checks.warnings(document, point_map))
        for protocol in point_map.protocols.values():
            self._warnings.extend(protocol.warnings(document, point_map))
        return point_map

    def _unused_declarations(self) -> Iterator[Problem]:
        found = {key_of(heading) for point_list in self._lists for heading in point_list.headings}
        for heading in self._document.settings.columns or ():
            if key_of(heading) not in found:
                cause = f"no point list has the column {quoted(heading)}"
                yield self._document.problem(cause, "columns", heading)

    def _rows(self) -> Iterator[tuple[Row, Path, int]]:
        settings = self._document.settings
        templates: dict[Path, list[Row]] = {}
        placed = [(name, given) for name, given in settings.resources.items() if given.template]
        for name, given in placed:
            if given.template and given.template not in templates:
                templates[given.template] = list(self._read(given.template, "resources", name))
        if sum(len(templates[g.template]) for _, g in placed if g.template) > MAX_POINTS:
            raise too_many_points(self._document.path)

        for name, given in placed:
            assert given.template and given.device
            try:
                self._placement.device(given.device)
            except ValueError as error:
                self._knows_all_rows = False
                for cause in error.args:
                    problem = self._document.problem(f"{name}: {cause}", "resources", name)
                    self._problems.append(problem)
                continue
            for row in templates[given.template]:
                if row.resource:
                    cause = "a template serves any Resource: leave resource empty"
                    self._problems.append(Problem(cause, given.template, row.line))
                ours = replace(row, resource=name, device=row.device or given.device)
                yield ours, given.template, given.base_address
        for path in dict.fromkeys(settings.points):
            for row in self._read(path, "points"):
                yield row, path, 0

    def _read(self, path: Path, *keys: str) -> Iterator[Row]:
        try:
            size_of(path)
        except InputError as error:
            self._problems.append(self._document.problem(str(error), *keys, "template"))
            self._knows_all_rows = False
            return
        if self._document.is_broken("columns"):
            self._knows_all_rows = False
            return
        declared = self._document.settings.columns
        self._lists.append(point_list := PointList(path, declared, self._problems, self._warnings))
        yield from point_list
        self._knows_all_rows &= point_list.read_whole

    def _place(self, row: Row, file: Path, base: int) -> Point | None:
        try:
            if row.role is None:
                self._knows_all_rows = False
                raise ValueError
            subject = self._placement.subject(row)
            self._given.add((subject, row.role))
            return self._placement.point(row, subject, file, base)
        except ValueError as error:
            causes = dict.fromkeys((*self._placement.cell_faults(row), *error.args))
            self._problems.extend(Problem(cause, file, row.line) for cause in causes)
            assert self._problems, "a row was refused, and nothing says why"
            return None

    def _name(self, points: list[Point]) -> None:
        """The rows of one output share a name: the one that any of them gives, or the default."""
        names: dict[object, str] = {}
        for point in points:
            if point.name and (name := names.setdefault(point.identity, point.name)) != point.name:
                self._problems.append(point.problem(f"{point.label} is already named {name}"))
        devices = self._document.settings.devices.items()
        naming = {n: p for n, d in devices if not (p := protocol_named(d.protocol)).needs_address}
        for point in points:
            if not point.name:
                given = names and (names.get(point.identity) or names.get(point.original))
                point.name = given or _default(point)
            if protocol := naming.get(point.device):
                point.address = protocol.named(point)


def _default(point: Point) -> str:
    owner = point.subject.resource or point.subject.qse
    if point.role in (HEARTBEAT, WATCHDOG):
        owner = f"{point.device}_{owner}" if owner else point.device
    return default_name(point.original[1], owner)
