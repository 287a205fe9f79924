"""What the rules speak of: editions, factors, Resources and validity."""

from dataclasses import dataclass
from enum import IntEnum, StrEnum

# Telemetry is mostly float32, whose residue must not decide a comparison.
TOLERANCE_MW = 0.01
# Each correction of a released result starts a new revision, and old logs replay under their own.
REVISION = 2


class Edition(StrEnum):
    NPRR119 = "nprr119"
    NPRR277 = "nprr277"
    RTCB = "rtcb"


class Kind(StrEnum):
    GENERATION = "generation"
    LOAD = "load"
    CONTROLLABLE_LOAD = "controllable_load"
    STORAGE = "storage"


class Technology(StrEnum):
    CONVENTIONAL = "conventional"
    COMBINED_CYCLE = "combined_cycle"
    NUCLEAR = "nuclear"
    HYDRO = "hydro"
    WIND = "wind"
    SOLAR = "solar"


_LOADS = frozenset({Kind.LOAD, Kind.CONTROLLABLE_LOAD})
_INTERMITTENT = frozenset({Technology.WIND, Technology.SOLAR})


class Validity(IntEnum):
    """ICCP's validity codes. A greater one is a worse one."""

    VALID = 0
    HELD = 1
    SUSPECT = 2
    NOTVALID = 3


@dataclass(frozen=True, slots=True, kw_only=True)
class Factors:
    """Numbers that ERCOT posts outside the Protocols. Every default is a placeholder."""

    regp: float = 0.75
    rdf: float = 1.0
    rdfw: float = 1.0
    lrdf_1: float = 1.0
    lrdf_2: float = 1.0
    esr_prc_share: float = 0.2


@dataclass(frozen=True, slots=True)
class Rules:
    """An edition of the Protocols, with the factors in force and whether our guards apply."""

    edition: Edition
    factors: Factors = Factors()
    guards: bool = True
    revision: int = REVISION

    def __post_init__(self) -> None:
        # A caller may pass the plain text "rtcb".
        object.__setattr__(self, "edition", Edition(self.edition))
        if not 1 <= self.revision <= REVISION:
            raise ValueError(f"revision {self.revision} of the rules is unknown to this release")


@dataclass(frozen=True, slots=True)
class Resource:
    """What is registered about a Resource, as opposed to what it telemeters."""

    name: str
    kind: Kind = Kind.GENERATION
    technology: Technology = Technology.CONVENTIONAL
    qse: str | None = None
    quick_start: bool = False
    frequency_responsive: bool = False
    starts_in_30_min: bool = False
    in_dsr_load: bool = False
    frequency_bias: float | None = None
    deadband_hz: float | None = None
    droop: float | None = None
    irr_group: str | None = None
    # The Combined Cycle Train of which it is one configuration.
    train: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "kind", Kind(self.kind))
        object.__setattr__(self, "technology", Technology(self.technology))

    @property
    def is_load(self) -> bool:
        return self.kind in _LOADS

    @property
    def is_irr(self) -> bool:
        """Whether it is an Intermittent Renewable Resource."""
        return self.technology in _INTERMITTENT
