"""What can be wrong with a map as a whole, though each of its parts is sound."""

from collections.abc import Collection, Iterable, Iterator
from math import inf

from gateway.errors import Problem, unknown
from gateway.points.calculated import with_operands
from gateway.points.document import Document
from gateway.points.point import SERVER, Point, Subject
from gateway.points.point_map import PointMap
from gateway.points.roles import SEND
from gateway.rules.editions import RULEBOOKS, rulebook
from gateway.rules.groups import membership_faults
from gateway.rules.limits import uses_ramps
from gateway.rules.model import Kind, Technology
from gateway.rules.telemetry import REQUIRED
from gateway.words import first_few

_SLOWEST_SCAN_S = 10


def settings_faults(document: Document) -> Iterator[Problem]:
    settings = document.settings
    spellings: dict[str, str] = {}
    for name, resource in settings.resources.items():
        if resource.kind is Kind.STORAGE and not RULEBOOKS[settings.rules].has_storage:
            cause = (
                f"{name}: storage exists only under rtcb; under {settings.rules} a battery is one"
                " generation Resource and one controllable_load"
            )
            yield document.problem(cause, "resources", name, "kind")
        given = resource.constants
        if float(given.get("min_soc", -inf)) > float(given.get("max_soc", inf)):
            cause = f"{name}: min_soc is above max_soc"
            yield document.problem(cause, "resources", name, "constants")
        qse = resource.qse
        if qse and (other := spellings.setdefault(qse.casefold(), qse)) != qse:
            cause = f"{name}: the QSE {qse} is spelled {other} elsewhere"
            yield document.problem(cause, "resources", name, "qse")
    registered = {name: r.registered(name) for name, r in settings.resources.items()}
    for name, setting, cause in () if document.problems else membership_faults(registered):
        yield document.problem(f"{name}: {cause}", "resources", name, setting)
    for qse in settings.qses:
        if qse not in spellings.values() and not document.problems:
            cause = f"no Resource is in this QSE: {unknown('QSE', qse, spellings.values())}"
            yield document.problem(cause, "qses", qse)

    for name in settings.devices:
        if name.casefold() == SERVER:
            yield document.problem("the name server is the gateway's own", "devices", name)
    server, web = settings.server, settings.web
    if server and web and server.listen == web.listen and web.listen.port:
        yield document.problem(f"[server] listens on {web.listen} too", "web", "listen")


def missing_inputs(document: Document, given: Collection[tuple[Subject, str]]) -> Iterator[Problem]:
    settings = document.settings
    for name, resource in settings.resources.items():
        if document.is_broken("resources", name):
            continue
        ramps = uses_ramps(settings.rules, resource.kind) and not document.is_broken("rules")
        missing = [
            role
            for role in (*REQUIRED, *(["ramp_up"] if ramps else []))
            if role not in resource.constants and (Subject(name), role) not in given
        ]
        if missing:
            cause = f"{name} needs {', '.join(missing)}, as a point or a constant"
            yield document.problem(cause, "resources", name)


def repeated(point_map: PointMap) -> Iterator[Problem]:
    """An input has one source, and an ICCP name means one point in its domain."""
    sources: dict[object, Point] = {}
    owners: dict[tuple[str | None, str], Point] = {}
    for point in point_map.points:
        if point.is_input:
            first = sources.setdefault(point.identity, point)
            if first is not point:
                how = "calculated" if first.formula else "read"
                yield point.problem(f"{point.label} is already {how} at {first.origin}")
            elif point.role in point_map.constants_of(point.subject):
                yield point.problem(f"{point.label} is also a constant in the map")
        owner = owners.setdefault((point_map.domain_of(point.subject), point.name), point)
        if owner is not point and owner.original != point.original:
            yield point.problem(f"the name {point.name} is that of {owner.label} ({owner.origin})")


def warnings(document: Document, point_map: PointMap) -> Iterator[Problem]:
    """What is allowed, yet could let a plant act on a wrong value."""
    if placeholders := _placeholders(point_map):
        cause = f"placeholder factors in use: {', '.join(placeholders)}; set ERCOT's posted values"
        yield document.problem(cause, "factors")
    slow = f"ERCOT requires a scan of {_SLOWEST_SCAN_S} s or less, in 3.10.7.5(2)"
    if point_map.settings.scan.period_s > _SLOWEST_SCAN_S:
        yield document.problem(slow, "scan", "period_s")
    if point := _slow_telemetry(point_map):
        yield point.problem(slow)
    yield from _storage_warnings(document, point_map)
    for cause in default_numbering(point_map, point_map.points):
        yield document.problem(cause, "devices")


def default_numbering(point_map: PointMap, points: Iterable[Point]) -> Iterator[str]:
    """A warning if any of these is a status that travels in our numbering, which few plants use."""
    settings = point_map.settings
    if "status_codes" in settings.model_fields_set:
        return
    statuses = [p for p in points if p.role.endswith("status") and p.device in settings.devices]
    for role, way, whose in ("status", "read", "plant's"), (f"{SEND}status", "sent", "receiver's"):
        devices = dict.fromkeys(p.device for p in statuses if p.role == role)
        if names := [name for name in devices if settings.devices[name].status_codes is None]:
            yield (
                f"no [status_codes] for {first_few(names, 10)}, so status is {way} by our own"
                f" numbering, where 1 is ONRUC and 3 is ON: check it against the {whose}"
            )


def _slow_telemetry(point_map: PointMap) -> Point | None:
    """An input that is read too seldom, and is behind net MW or a value that is passed on."""
    if not (slow := {p.identity for p in point_map.points if (p.scan_s or 0) > _SLOWEST_SCAN_S}):
        return None
    telemetry = (p for p in point_map.points if p.role == "net_mw" or p.role.startswith(SEND))
    return next((p for p in with_operands(point_map, telemetry) if p.identity in slow), None)


def _storage_warnings(document: Document, point_map: PointMap) -> Iterator[Problem]:
    charged = {p.subject.resource for p in point_map.points if p.role == "soc"}
    charged.update(name for name, constants in point_map.constants.items() if "soc" in constants)
    storage = {r.name for r in point_map.resources.values() if r.kind is Kind.STORAGE}
    doubts: dict[str, Collection[str | None]] = {
        "without soc, the monitor cannot hold storage to its charge": storage - charged,
    }
    if rulebook(point_map.rules).has_storage:
        doubts['soc counts for nothing without kind = "storage"'] = charged - storage
    for cause, doubted in doubts.items():
        if names := [name for name in point_map.resources if name in doubted]:
            yield document.problem(f"{cause}: {first_few(names, 10)}", "resources", names[0])


def _placeholders(point_map: PointMap) -> list[str]:
    resources, factors = point_map.resources.values(), point_map.settings.factors
    kinds = {resource.kind for resource in resources}
    in_use = {
        "regp": "regp" in rulebook(point_map.rules).limit_factors and Kind.GENERATION in kinds,
        "rdf": Kind.GENERATION in kinds,
        "rdfw": any(r.technology is Technology.WIND and r.frequency_responsive for r in resources),
        "lrdf_1": Kind.CONTROLLABLE_LOAD in kinds,
        "lrdf_2": Kind.CONTROLLABLE_LOAD in kinds,
        "esr_prc_share": Kind.STORAGE in kinds,
    }
    return [
        f"{name} = {getattr(factors, name):g}"
        for name, used in in_use.items()
        if used and name not in factors.model_fields_set
    ]
