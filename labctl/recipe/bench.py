"""A bench file: which instrument channel is wired to which terminal."""

from collections.abc import Iterable
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, WithJsonSchema

from ..fields import Amps, Dbm, Farads, Hertz, Kelvin, Ohms, Strict, Volts, to_si
from .bench_uncertainty import BenchUncertainty
from .calibration_keys import BadStandard, CalibrationKeys
from .recipe_file import FrequencyKeys
from .sim_errors import IDEAL, checked_errors, errors_as_text
from .validation import Name, Version

FaultKind = Literal["timeout", "late", "garbled", "short", "stale", "error", "lost-link", "dead", "interrupt"]
_EVERY_FREQUENCY = (0.0, 1e15)
ALIGNMENT_HOLDS = 5.0
"""The change of temperature, in kelvin, that an alignment survives. It moves a pad by 2 µm in 75 mm."""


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
SimErrors = Annotated[
    str,
    AfterValidator(checked_errors),
    BeforeValidator(errors_as_text),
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
    bias_tee: Ohms | None = Field(default=None, ge=0, description="DC resistance of the leads and bias tee.")
    bias_tee_capacitance: Farads | None = Field(
        default=None,
        ge=0,
        description="What the SMU has to charge: the bias tee's DC port and the cables. Sweeps wait for it.",
    )
    sense: str | None = Field(default=None, description="Kelvin sensing at the probe: VM1, VM2 or 4-wire.")
    aliases: tuple[Name, ...] = Field(default=(), description="Other devices' names for this probe.")
    ratings: Ratings = Ratings()

    @property
    def series_resistance(self) -> float:
        """The resistance between the point where the voltage is read and the device."""
        return 0.0 if self.sense else self.bias_tee or 0.0


class RfPath(Strict):
    """Generators to the device, and the device to the spectrum analyser."""

    generators: tuple[str, ...] = Field(min_length=1, max_length=2)
    analyser: str
    input_loss: Losses = Field(description="One figure in dB, or frequency: dB. An amplifier is negative.")
    output_loss: Losses


class Chuck(Strict):
    """What the thermal chuck, the probes and the wafer can take."""

    min_temperature: Kelvin = Field(default=4.0, gt=0, description="No map may go below this.")
    max_temperature: Kelvin = Field(
        default=573.15, gt=0, description="No map may go above this. The default is 300 C."
    )
    idle_temperature: Kelvin = Field(
        default=298.15,
        gt=0,
        description="The chuck is set back to this when a run ends. The default is 25 C.",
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
        default=None, description="The most RF power a tone that the probes can take."
    )
    instruments: dict[Name, InstrumentEntry] = Field(min_length=1)
    terminals: dict[Name, Wiring] = Field(min_length=1)
    rf_path: RfPath | None = None
    calibration: CalibrationKeys = Field(
        default_factory=CalibrationKeys, description="For `labctl calibrate`."
    )
    uncertainty: BenchUncertainty = Field(
        default_factory=BenchUncertainty, description="What is known of this bench's own errors."
    )
    chuck: Chuck = Field(default_factory=Chuck)
    simulation: Simulation | None = Field(default=None, description="Makes every instrument a simulated one.")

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
