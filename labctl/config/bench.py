"""A bench file: which instrument channel is wired to which terminal, and what is known of its errors."""

import math
import re
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationError, WithJsonSchema

from ..errors import InputError, suggestion
from ..fields import (
    Amps,
    Dbm,
    Farads,
    Hertz,
    Kelvin,
    Metres,
    Number,
    Ohms,
    Seconds,
    Siemens,
    Strict,
    Volts,
    to_si,
)
from ..instruments.smu import Quantity
from .recipe_keys import FrequencyKeys
from .sim_errors import IDEAL, checked_errors, errors_as_text
from .validation import Name, Version

Decibels = Annotated[float, BeforeValidator(partial(to_si, "dB")), WithJsonSchema({"type": "string"})]
_LOSS = "One figure in dB, or frequency: dB. An amplifier is negative."
_DATA_SHEET = "On every range. From the SMU's data sheet if not given."


_STRUCTURE = re.compile(r"(open|short|load|verify)(-[1-9])?|thru(-([1-9])-([1-9]))?|line-[1-9]")
Offset = Annotated[Metres, Field(ge=-0.05, le=0.05)]
FaultKind = Literal["timeout", "late", "garbled", "short", "stale", "error", "lost-link", "dead", "interrupt"]
_EVERY_FREQUENCY = (0.0, 1e15)
ALIGNMENT_HOLDS = 5.0
"""The change of temperature, in kelvin, that an alignment survives. It moves a pad by 2 µm in 75 mm."""
SimErrors = Annotated[
    str,
    AfterValidator(checked_errors),
    BeforeValidator(errors_as_text),
    WithJsonSchema({"type": ["string", "object"]}),
]


class BenchUncertainty(Strict):
    """Standard uncertainties. The defaults describe a typical probe station."""

    contact: Ohms = Field(default=0.1, ge=0, le=1e3, description="A probe's usual contact resistance.")
    contact_scatter: Ohms = Field(
        default=0.05, ge=0, le=1e3, description="Its standard deviation from one touchdown to the next."
    )
    bias_tee: Ohms = Field(
        default=0.05, ge=0, le=1e3, description="How far the leads and bias tee are from what is declared."
    )
    ground_return: Ohms = Field(
        default=0.05, ge=0, le=1e3, description="The DC resistance from the device's ground to the SMUs."
    )
    short: Ohms = Field(
        default=0.005, ge=0, le=1e3, description="The resistance of the short's own metal, at each probe."
    )
    matrix_path: Ohms = Field(
        default=0.05, ge=0, le=1e3, description="How far the paths of a switch matrix differ from pin to pin."
    )
    matrix_leakage: Siemens = Field(
        default=1e-12, ge=0, le=1e-3, description="From such a path to ground: 1 pS is 1 pA at 1 V."
    )
    voltage_gain: Number | None = Field(default=None, ge=0, le=0.1, description=_DATA_SHEET)
    voltage_offset: Volts | None = Field(default=None, ge=0, le=1, description=_DATA_SHEET)
    current_gain: Number | None = Field(default=None, ge=0, le=0.1, description=_DATA_SHEET)
    current_offset: Amps | None = Field(default=None, ge=0, le=0.1, description=_DATA_SHEET)
    directivity: Decibels = Field(default=-50.0, le=-10, description="What the calibration leaves of it.")
    match: Decibels = Field(default=-45.0, le=-10, description="The port match that the calibration leaves.")
    tracking: Number = Field(default=0.003, ge=0, le=0.2, description="The error in each Sij, as in 0.3 %.")
    reference_plane: Seconds = Field(
        default=0.15e-12, ge=0, le=1e-10, description="How far each port's plane is off, as a one-way delay."
    )
    drift: Number = Field(
        default=0.001, ge=0, le=0.2, description="The change in a full reflection since the calibration."
    )
    temperature: Kelvin = Field(
        default=0.0, ge=0, le=50, description="How far the device is from the stated temperature, as in 2 K."
    )

    def overridden(self, given: Mapping[str, str | float]) -> Self:
        """A copy with the values of `--uncertainty NAME=VALUE`: text with a unit, or numbers in SI units."""
        fields = type(self).model_fields
        for name, value in given.items():
            if name not in fields:
                raise InputError(f"--uncertainty {name}={value}: no such error. {suggestion(name, fields)}")
        texts = {name: float(v) if type(v) is int else v for name, v in given.items()}
        try:
            return self.model_validate(self.model_dump() | texts)
        except ValidationError as error:
            problem = error.errors()[0]
            name, reason = str(problem["loc"][0]), problem["msg"].removeprefix("Value error, ")
            raise InputError(f"--uncertainty {name}={given[name]}: {reason.rstrip('.')}.") from None


class MainsPickup(Strict):
    """The RMS hum in a reading that is much shorter than a mains cycle. Whole cycles cancel it."""

    voltage: Volts = Field(default=50e-6, ge=0, le=1, description="In a voltage reading.")
    current: Amps = Field(default=1e-9, ge=0, le=1e-3, description="In a current reading.")

    def left_after(self, quantity: Quantity, cycles: float) -> float:
        """The most that remains in a reading of so many mains cycles."""
        hum: float = getattr(self, quantity)
        return 0.0 if math.isclose(cycles, round(cycles)) else hum * min(1.0, 1 / (math.pi * cycles))


def assumed_for_files() -> BenchUncertainty:
    """The typical bench. Less is known of where the planes lie in data that were measured elsewhere."""
    return BenchUncertainty(reference_plane=0.2e-12)


def _structure(name: str) -> str:
    found = _STRUCTURE.fullmatch(name)
    if not found or (found[3] and found[4] >= found[5]):
        cure = suggestion(name, ("open", "short", "load", "thru", "verify", "verify-2", "thru-1-3", "line-1"))
        raise ValueError(f"'{name}' is no structure of a calibration substrate. {cure}")
    return "thru-1-2" if name == "thru" else name


Structure = Annotated[str, AfterValidator(_structure)]


class DriftKeys(Strict):
    every: Seconds = Field(default=120.0, ge=0, description="The longest time between two checks on a wafer.")
    limit: Number = Field(
        default=0.01, gt=0, description="The largest change of the lifted probes' reflection."
    )


class CalibrationKeys(Strict):
    kit: str | None = Field(default=None, description="A kit file, or a shipped name. --kit overrides it.")
    site: str | None = Field(
        default=None,
        pattern=r"^\w{1,20}$",
        description="The prober's auxiliary site with the substrate: AuxRight on SENTIO, or an id on Velox.",
    )
    positions: dict[Structure, tuple[Offset, Offset]] = Field(
        default={}, description="The chuck's x and y for each structure, from that site's home."
    )
    limit: Number = Field(
        default=0.015, gt=0, description="The largest deviation that a verification allows."
    )
    drift: DriftKeys | None = Field(
        default=None, description="How often a wafer run checks for drift, and its limit."
    )


class BadStandard(Strict):
    """A fault that a simulated substrate is given."""

    standard: Structure
    resistance: Ohms = Field(default=0.0, ge=0, description="In series with the standard's first port.")
    lands_on: Structure | Literal["nothing"] | None = Field(default=None, description="What the probes meet.")
    times: int | None = Field(default=None, ge=1, description="For so many touchdowns; for all if not given.")


def _loss_table(value: Any) -> Any:
    if isinstance(value, str):
        return [(frequency, to_si("dB", value)) for frequency in _EVERY_FREQUENCY]
    if isinstance(value, dict):
        return sorted((to_si("Hz", frequency), to_si("dB", loss)) for frequency, loss in value.items())
    return value


Losses = Annotated[
    tuple[tuple[float, float], ...],
    Field(min_length=1),
    BeforeValidator(_loss_table),
    WithJsonSchema({"type": ["string", "object"]}),
]


class InstrumentEntry(Strict):
    driver: str = Field(description="See `labctl list`.")
    address: str | None = Field(default=None, description="A VISA resource, such as GPIB0::17::INSTR.")
    adapter: str | None = Field(default=None, description="A Prologix interface resource to open first.")
    options: dict[str, Any] = Field(default={}, description="The driver's own settings.")
    simulated: dict[str, Any] = Field(default={}, description="The simulated instrument's own settings.")


class Ratings(Strict):
    """The most that the cables, bias tee and probe can take."""

    voltage: Volts | None = Field(default=None, gt=0)
    current: Amps | None = Field(default=None, gt=0)


class Wiring(Strict):
    smu: str | None = None
    channel: int | None = Field(default=None, ge=1)
    port: int | None = Field(default=None, ge=1, description="The network analyser's port.")
    input: int | None = Field(default=None, ge=1, description="The switch matrix's. With no SMU, a ground.")
    pin: int | None = Field(default=None, ge=1, description="Its pin where no structure gives 'pins'.")
    path_resistance: Ohms | None = Field(
        default=None, ge=0, description="Of the cables, the matrix's relay and the probe card."
    )
    bias_tee: Ohms | None = Field(default=None, ge=0, description="DC resistance of the leads and bias tee.")
    bias_tee_capacitance: Farads | None = Field(
        default=None,
        ge=0,
        description="What the SMU has to charge: the bias tee's DC port and the cables. Sweeps wait for it.",
    )
    sense: str | None = Field(default=None, description="Kelvin sensing at the probe: VM1, VM2 or 4-wire.")
    aliases: tuple[Name, ...] = Field(default=(), description="Other devices' names for this probe.")
    ratings: Ratings = Field(default=Ratings(), description="What the cables, bias tee and probe can take.")

    @property
    def series_resistance(self) -> float:
        """The resistance between the point where the voltage is read and the device."""
        return 0.0 if self.sense else self.lead_resistance

    @property
    def lead_resistance(self) -> float:
        """The resistance between the SMU and the probe."""
        return (self.bias_tee or 0.0) + (self.path_resistance or 0.0)


class RfPath(Strict):
    """Generators to the device, and the device to the spectrum analyser."""

    generators: tuple[str, ...] = Field(min_length=1, max_length=2)
    analyser: str
    input_loss: Losses = Field(description=_LOSS)
    output_loss: Losses = Field(description=_LOSS)


class Chuck(Strict):
    """What the thermal chuck, the probes and the wafer can take."""

    min_temperature: Kelvin = Field(default=4.0, gt=0, description="No map may go below this.")
    max_temperature: Kelvin = Field(default=573.15, gt=0, description="No map may go above this.")
    idle_temperature: Kelvin = Field(
        default=298.15,
        gt=0,
        description="The chuck is set back to this when a run ends.",
    )
    compensates_expansion: bool = Field(
        default=False,
        description="True if the station keeps its alignment and contact height right at every temperature.",
    )

    def needs_realigning(self, temperatures: Iterable[float]) -> bool:
        """Whether probes that were aligned at the idle temperature may miss at one of these."""
        changes = (abs(kelvin - self.idle_temperature) for kelvin in temperatures)
        return not self.compensates_expansion and any(change > ALIGNMENT_HOLDS for change in changes)

    def objection(self, kelvin: float) -> str | None:
        """Why a set point is refused, or None if it is within the rating."""
        if self.min_temperature - 1e-9 <= kelvin <= self.max_temperature + 1e-9:
            return None
        asked, low, high = (k - 273.15 for k in (kelvin, self.min_temperature, self.max_temperature))
        return (
            f"{asked:.5g} C is outside the chuck's rating of {low:.5g} C to {high:.5g} C. Change it, or if "
            "the chuck and the probes can take it, change 'min_temperature' or 'max_temperature' under "
            "'chuck' in the bench."
        )


class Fault(Strict):
    kind: FaultKind
    instrument: str | None = None
    command: str | None = Field(default=None, description="Count only transactions that contain this.")
    at: int = Field(default=1, ge=1, description="The transaction to strike, counted from 1.")
    times: int = Field(default=1, ge=1)


class Simulation(Strict):
    seed: int = Field(default=0, ge=0)
    errors: SimErrors = Field(default=IDEAL, description="ideal, typical, or single errors by name.")
    device: str | None = Field(
        default=None, description="Simulated in place of a recipe's device with the same terminals."
    )
    calibration: FrequencyKeys | None = Field(default=None, description="The recipe's stimulus if not given.")
    faults: tuple[Fault, ...] = ()
    bad_standards: tuple[BadStandard, ...] = Field(default=(), description="Faults of the substrate.")
    control: str | None = Field(
        default=None, pattern=r"^127\.0\.0\.1:\d{1,5}$", description="Set by `sim serve`."
    )


class Bench(Strict):
    """The instruments, and how they reach the device."""

    labctl: Version
    description: str = ""
    visa: Literal["pyvisa-py", "vendor"] = "pyvisa-py"
    line_frequency: Hertz = 50.0
    retries: int = Field(
        default=2, ge=0, le=10, description="How often a sweep is measured again after a bus fault."
    )
    max_rf_power: Dbm | None = Field(
        default=None, description="The most in one tone that the probes can take."
    )
    instruments: dict[Name, InstrumentEntry] = Field(min_length=1)
    terminals: dict[Name, Wiring] = Field(min_length=1)
    rf_path: RfPath | None = Field(default=None, description="For spectrum steps.")
    calibration: CalibrationKeys = Field(
        default_factory=CalibrationKeys, description="For `labctl calibrate`."
    )
    uncertainty: BenchUncertainty = Field(
        default_factory=BenchUncertainty, description="This bench's errors, as standard uncertainties."
    )
    mains_pickup: MainsPickup = Field(
        default_factory=MainsPickup, description="It decides which readings need whole mains cycles."
    )
    chuck: Chuck = Field(default_factory=Chuck)
    simulation: Simulation | None = Field(default=None, description="Makes every instrument a simulated one.")

    @property
    def is_in_this_process(self) -> bool:
        """Whether it is simulated, and not served, so that no other program can reach it."""
        return self.simulation is not None and not self.simulation.control

    def wiring(self, terminal: str) -> Wiring | None:
        aliased = (wiring for wiring in self.terminals.values() if terminal in wiring.aliases)
        return self.terminals.get(terminal) or next(aliased, None)

    def probe_names(self, terminal: str) -> tuple[str, ...]:
        """Every name that the bench gives to this terminal's probe."""
        probes = ((name, *wiring.aliases) for name, wiring in self.terminals.items())
        return next((names for names in probes if terminal in names), (terminal,))

    def channel(self, terminal: str) -> tuple[str, int]:
        """The SMU and channel of a terminal that a checked plan drives."""
        wiring = self.wiring(terminal)
        assert wiring and wiring.smu and wiring.channel
        return wiring.smu, wiring.channel

    def ports(self, terminals: tuple[str, ...]) -> tuple[int, ...]:
        return tuple(wiring.port for t in terminals if (wiring := self.wiring(t)) and wiring.port)


def loss_at(table: tuple[tuple[float, float], ...], frequency: float) -> float | None:
    """The loss in dB, linear between the listed frequencies. None outside them."""
    for (low, low_loss), (high, high_loss) in zip(table, table[1:] or table, strict=False):
        if low <= frequency <= high:
            return low_loss + (high_loss - low_loss) * (frequency - low) / ((high - low) or 1.0)
    return None
