"""The keys of a recipe file. Descriptions here reach users through the JSON Schema."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Discriminator, Field, Tag

from ..fields import Amps, Dbm, Hertz, Kelvin, Metres, Number, Seconds, Strict, Volts, Watts
from .validation import Name, Version

TERMINALS: dict[str, tuple[str, ...]] = {
    "mesfet": ("gate", "drain"),
    "gan-hemt": ("gate", "drain"),
    "phemt": ("gate", "drain"),
    "mosfet": ("body", "source", "gate", "drain"),
    "gate-stripe": ("gate",),
    "diode": ("anode",),
    "resistor": ("low", "high"),
    "tlm": ("low", "high"),
}
"""The devices that a recipe can name, with their terminals in the usual bias order."""

_PORT_ORDER = ("gate", "drain", "source", "body", "high", "low")


MAX_POINTS = 1_000_000
GUARD_BAND = 2.0
OnCompliance = Literal["flag", "end-step", "skip-device", "abort"]
OnSpecFail = Literal["continue", "skip-device"]
Structure = Literal["device", "open", "short"]
_STEP_DEFAULT = "The default for every step."
_One = Annotated[str, Tag("[one]")]


def in_port_order(terminals: tuple[str, ...]) -> tuple[str, ...]:
    """The order of ports in stored S-parameters, whatever the cabling: G, D, S, B; high, low."""
    known = [terminal for terminal in _PORT_ORDER if terminal in terminals]
    return (*known, *(terminal for terminal in terminals if terminal not in known))


class Range(Strict):
    """Evenly spaced levels. Give one of points, step and per_decade."""

    start: str = Field(alias="from")
    to: str
    points: int | None = Field(default=None, ge=2, le=MAX_POINTS)
    step: str | None = None
    per_decade: int | None = Field(default=None, ge=1, le=1000, description="Points a decade of a log sweep.")
    spacing: Literal["linear", "log"] | None = None
    back: bool = Field(default=False, description="Sweep there and back.")


class Follow(Strict):
    """Follow another terminal: this level is ratio x that terminal's level + offset."""

    follow: str = Field(description="The terminal whose level, times ratio plus offset, this one takes.")
    ratio: Number = 1.0
    offset: str | None = None


def _one_or_range(value: Any) -> str:
    return "[range]" if isinstance(value, dict) else "[one]"


def _shape(value: Any) -> str:
    if not isinstance(value, dict):
        return "[list]" if isinstance(value, list) else "[one]"
    if value.keys() & {"follow", "ratio", "offset"}:
        return "[follow]"
    return "[find]" if value.keys() & {"find", "between"} else "[range]"


def _plain_shape(value: Any) -> str:
    return "[list]" if isinstance(value, list) else _one_or_range(value)


_Range = Annotated[Range, Tag("[range]")]
_List = Annotated[
    list[Annotated[_One | _Range, Discriminator(_one_or_range)]], Field(min_length=1), Tag("[list]")
]
Levels = Annotated[_One | _Range | _List, Discriminator(_plain_shape)]


class Find(Strict):
    """The voltage at which another terminal draws a given current."""

    find: str = Field(description="The terminal whose current is wanted.")
    current: Levels
    between: tuple[Volts, Volts] = Field(
        description="The search starts at the first voltage, where the device must be off."
    )
    tolerance: Number = Field(default=0.01, gt=0, le=0.5)


Forced = Annotated[
    _One | _Range | _List | Annotated[Follow, Tag("[follow]")] | Annotated[Find, Tag("[find]")],
    Discriminator(_shape),
]


class PulseKeys(Strict):
    width: Seconds = Field(gt=0)
    period: Seconds = Field(gt=0)
    base: str | None = Field(default=None, description="The level between pulses; zero if not given.")


_Uncertainty = Annotated[_One | Annotated[tuple[str, str], Tag("[list]")], Discriminator(_plain_shape)]


class SourceKeys(Strict):
    """What one terminal forces in a step: voltage or current."""

    voltage: Forced | None = None
    current: Forced | None = None
    compliance: str = Field(description="The largest size of the other quantity.")
    uncertainty: _Uncertainty | None = Field(
        default=None,
        description="The noise allowed in a reading: 1 nA, 0.1 %, or the larger of [0.1 %, 1 nA].",
    )
    stop_above: str | None = Field(
        default=None, description="Stop the sweep when the reading's size passes this."
    )
    expect: tuple[str, str] | None = Field(
        default=None, description="A reading outside this fails the device."
    )
    pulse: PulseKeys | None = Field(
        default=None, description="Pulse to each level. Two voltages may pulse together, timed alike."
    )


class StepKeys(Strict):
    """One measurement. Its other keys are terminals, and those of its kind."""

    measure: str = Field(default="dc", description="The kind of step, such as s-parameters or spectrum.")
    integration: str | None = Field(
        default=None, description="short, medium or long (0.01, 1 or 16 mains cycles), or a time."
    )
    hold: Seconds | None = Field(default=None, ge=0, le=600, description="Wait before the first point.")
    settle: Seconds | None = Field(default=None, ge=0, le=600, description="Wait before each reading.")
    on_compliance: OnCompliance | None = Field(
        default=None, description="flag keeps the reading, but out of fits."
    )
    repeat: int = Field(default=1, ge=1, le=10_000)
    probe: Structure = Field(default="device", description="What the probes stand on.")
    optional: bool = Field(
        default=False, description="Leave the step out on a bench whose SMU cannot run it."
    )
    enabled: bool = Field(default=True, description="false leaves the step out. Give it a $parameter.")
    repeatable: bool | None = Field(
        default=None,
        description="false marks a stress, which is never repeated unasked. true exempts a long step.",
    )


class LimitKeys(Strict):
    voltage: tuple[Volts, Volts]
    current: tuple[Amps, Amps]
    power: Watts | None = Field(default=None, gt=0, description="A sweep stops when it measures more.")
    look_ahead: bool = Field(default=False, description="Also stop before a point that would pass the power.")


class RampKeys(Strict):
    """The largest change made at once, and the wait after each."""

    voltage: Volts = Field(default=0.5, ge=1e-3)
    current: Amps = Field(default=0.025, ge=1e-6)
    delay: Seconds = Field(default=0.001, ge=0, le=10)


class FrequencyKeys(Strict):
    start: Hertz = Field(alias="from", gt=0)
    to: Hertz = Field(gt=0)
    points: int = Field(ge=2)
    power: Dbm
    spacing: Literal["linear", "log"] = "linear"
    if_bandwidth: Hertz | None = Field(default=None, gt=0)
    averages: int = Field(default=1, ge=1)


class SpecKeys(Strict):
    """One parameter's limits, with a guard band of its own."""

    low: str | None = None
    high: str | None = None
    guard_band: Number | None = Field(
        default=None, ge=0, description="How many uncertainties a value must lie inside its limits to pass."
    )


SpecEntry = Annotated[
    _One | Annotated[tuple[str | None, str | None], Tag("[list]")] | Annotated[SpecKeys, Tag("[range]")],
    Discriminator(_plain_shape),
]


def _usual_spelling(device: str) -> str:
    return device.lower() if device.lower() in TERMINALS else device


class ShortKeys(Strict):
    """Measure a short first, and correct for the resistance of the contacts, leads and ground return."""

    touchdowns: int = Field(
        default=0, ge=0, le=50, description="How often the probes land on it. 8 is a good choice; 0 skips it."
    )


class RecipeKeys(Strict):
    """What to measure, in terminals and units."""

    labctl: Version
    description: str = ""
    device: Annotated[str, AfterValidator(_usual_spelling)] = Field(
        description="A known device, or any name if 'terminals' is given."
    )
    terminals: list[Name] | None = Field(default=None, min_length=1, description="Those of your own device.")
    parameters: dict[str, str] = Field(default={}, description="Used as $name; changed with --set.")
    width: Metres | None = Field(
        default=None, gt=0, description="The total gate or pad width, for values such as 200 mA/mm."
    )
    limits: dict[str, LimitKeys] = Field(description="By terminal, as [low, high].")
    safe_with_gate_off: bool = Field(
        default=False, description="true lets a FET's drain be driven while its gate is off or floating."
    )
    max_rf_power: Dbm = Field(
        default=0.0, description="The most in one tone that the device may see; 0 dBm if not given."
    )
    bias_order: list[str] | None = Field(default=None, description="Up in this order, down in reverse.")
    ramp: RampKeys = Field(
        default=RampKeys(), description="The largest change made at once, and the wait after it."
    )
    integration: str | None = Field(
        default=None,
        description=f"{_STEP_DEFAULT} Without it, a terminal's 'uncertainty' decides, or else medium.",
    )
    hold: Seconds = Field(default=0.0, ge=0, le=600, description=_STEP_DEFAULT)
    settle: Seconds = Field(default=0.0, ge=0, le=600, description=_STEP_DEFAULT)
    on_compliance: OnCompliance = Field(default="flag", description=_STEP_DEFAULT)
    on_spec_fail: OnSpecFail = Field(
        default="continue", description="skip-device leaves out the remaining steps once the spec is failed."
    )
    temperature: Kelvin | None = Field(
        default=None, gt=0, description="The device's temperature, if no chuck reports it."
    )
    frequency: FrequencyKeys | None = None
    short: ShortKeys = Field(
        default=ShortKeys(), description="Measure a short, to correct for contacts and leads."
    )
    contact_check: dict[str, Any] | None = Field(
        default=None,
        description="A step with 'expect', run before the device's first step and after its last.",
    )
    final_contact_check: bool = Field(
        default=True, description="false leaves out the check after the last step, for a test to destruction."
    )
    steps: dict[Name, dict[str, Any]] = Field(min_length=1)
    extract: list[dict[str, Any]] = []
    spec: dict[str, SpecEntry] = Field(
        default={}, description="method.name: [low, high]. 'guard_band: 2' applies to all of them."
    )
