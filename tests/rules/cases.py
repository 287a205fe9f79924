"""A unit to vary, and strategies for any Resource in any state."""

from hypothesis import strategies as st

from gateway.rules import Edition, Factors, Kind, Resource, Rules, Technology, Telemetry, evaluate
from gateway.rules.status import STATUSES
from gateway.rules.telemetry import CAPABILITIES, RAMPS, ROLES, SCHEDULES, SERVICES, TWO_STATE

# The worked example of docs/rules.md.
EXAMPLE = {
    "status": "ON", "net_mw": 200, "hsl": 300, "lsl": 100,
    "ramp_up": 10, "ramp_down": 10, "emergency_ramp": 15,
    "regup": 20, "regdown": 10, "rrs": 30, "rrs_schedule": 30, "nonspin_schedule": 0,
}  # fmt: skip


def case(edition="nprr277", kind="generation", technology="conventional", *, guards=True,
         validities=None, **changes):  # fmt: skip
    """The example with some inputs changed, as the arguments of `evaluate`."""
    telemetry = Telemetry(EXAMPLE | changes, validities)
    return Resource("UNIT1", kind, technology), telemetry, Rules(edition, guards=guards)


def limits(*args, **kwargs):
    return evaluate(*case(*args, **kwargs))


def _numbers(low, high):
    return st.integers(low, high).map(float) | st.floats(low, high, width=32)


def _role(role):
    if role in TWO_STATE:
        return st.sampled_from([0.0, 1.0])
    if role == "efficiency":
        return st.sampled_from([0.85, 1.0])
    if role in RAMPS + CAPABILITIES:
        return _numbers(0, 20)
    return _numbers(-1, 30) if role in SERVICES + SCHEDULES else _numbers(-50, 300)


_SPECIAL = ["ON", "ONL", "OFF", "OFFQS", "STARTUP", "SHUTDOWN", "ONHOLD", "ONTEST"]
_ALWAYS = {
    "status": st.sampled_from(_SPECIAL) | st.sampled_from(sorted(STATUSES)),
    "net_mw": _numbers(-50, 400),
    "hsl": _numbers(200, 400) | _numbers(-10, 400),
    "lsl": _numbers(-20, 100),
    "ramp_up": _role("ramp_up"),
}
inputs = st.fixed_dictionaries(
    _ALWAYS, optional={role: _role(role) for role in ROLES if role not in _ALWAYS}
)
_share = st.sampled_from([0.0, 0.5, 0.75, 0.9, 1.0])
factors = st.builds(Factors, regp=_share, rdf=_share, lrdf_1=_share, lrdf_2=_share)


@st.composite
def settings_of_a_resource(draw, guards=None):
    edition = draw(st.sampled_from(Edition))
    kinds = [kind for kind in Kind if edition is Edition.RTCB or kind is not Kind.STORAGE]
    resource = Resource(
        "UNIT1",
        draw(st.sampled_from([Kind.GENERATION, *kinds])),
        draw(st.sampled_from(Technology)),
        quick_start=draw(st.booleans()),
        frequency_responsive=draw(st.booleans()),
    )
    guarded = draw(st.sampled_from([True, True, False])) if guards is None else guards
    return resource, Rules(edition, draw(factors), guarded)


@st.composite
def any_case(draw, guards=None):
    """The arguments of `evaluate`, with up to two inputs NOTVALID."""
    resource, rules = draw(settings_of_a_resource(guards))
    values = draw(inputs)
    lost = draw(st.lists(st.sampled_from(list(values)), max_size=2))
    return resource, Telemetry(values | dict.fromkeys(lost)), rules
