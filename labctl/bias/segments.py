"""Which parts of a sweep an SMU may run by itself, and which outputs stay on at zero between two steps."""

import itertools
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace

from ..config.driver_set import DriverSet
from ..config.recipe import Recipe, Step, SweepPlan
from ..instruments.smu import Drive, Pulse, Smu, SweepRequest
from .fet_roles import fet_roles
from .hazards import BRIEF, has_weak_gate, is_stress, longest_interval, may_pass_power
from .integrator import Stretch
from .reach import is_cold
from .tees import leaves_charge, points_sharing_a_wait, with_waits

SHORTEST_HARDWARE_SWEEP = 3
LONGEST_HARDWARE_SWEEP = 10_000
_MOST_KNOWN = 1000
_AFTER_A_LONE_PULSE = 0.02
"""Seconds that an SMU is given after a pulse, when labctl waits out the period itself."""


@dataclass(frozen=True)
class Segment:
    """The points from `start` up to, but not including, `stop`."""

    start: int
    stop: int
    smu: Smu | None = None
    """The SMU that runs the segment. None means a single point, which the engine sets and reads."""
    request: SweepRequest | None = None
    rest: float = 0.0
    """For pulses on a live base, the seconds for which the engine watches the base before each pass."""


def requests(driver_set: DriverSet, step: Step, sweep_plan: SweepPlan) -> dict[Smu, SweepRequest]:
    """What each SMU must force during one sweep. A search is represented by its larger bound."""
    drives: dict[Smu, list[Drive]] = {}
    pulses = {}
    for terminal, source in step.sources.items():
        smu, channel = driver_set.channel(terminal)
        values = sweep_plan.levels[terminal]
        if source.search:
            values = (max(source.span, key=abs),) * len(values)
        base = source.pulse.base if source.pulse else None
        drives.setdefault(smu, []).append(Drive(channel, source.quantity, values, source.compliance, base))
        if source.pulse:
            pulses[smu] = Pulse(source.pulse.width, source.pulse.period)
    return {smu: SweepRequest(tuple(own), step.timing, pulses.get(smu)) for smu, own in drives.items()}


def segments(
    driver_set: DriverSet, recipe: Recipe, step: Step, sweep_plan: SweepPlan, stretch: Stretch | None = None
) -> Iterator[Segment]:
    """Those of one stretch, or else of the whole sweep."""
    start, stop, timing = stretch or (0, len(sweep_plan), step.timing)
    shares = requests(driver_set, step, sweep_plan)
    smu, request = next(iter(shares.items()))
    request = replace(request, timing=timing)
    may_run_alone = (
        len(shares) == 1
        and needs_no_watching(step)
        and _keeps_order(driver_set, smu, recipe, step)
        and (request.pulse or _needs_no_extra_readings(driver_set, smu, recipe, step))
    )
    if step.timing.hold > BRIEF:  # the engine holds, and reads meanwhile
        request = replace(request, timing=replace(request.timing, hold=0.0))
    longest, rest_at_base = LONGEST_HARDWARE_SWEEP, 0.0
    if request.pulse and _has_live_base(request):
        longest, rest_at_base = _pulses_between_readings(recipe, step, request), request.pulse.period
        request = _as_lone_pulses(request) if longest == 1 else request
    shortest = 1 if request.pulse else SHORTEST_HARDWARE_SWEEP
    bench, starts_off = driver_set.bench, not smu.holds_bias_around_sweeps
    while start < stop:
        count = 0
        # Asking about a few points first keeps a sweep that must be stepped linear in its length.
        if may_run_alone and smu.longest_sweep(request.part(start, start + shortest)) >= shortest:
            rest = request.part(start, min(start + longest, stop))
            sharing = points_sharing_a_wait(bench, step, rest, starts_off)
            if sharing >= shortest:
                waiting = with_waits(bench, step, rest.part(0, sharing), starts_off)
                count = _longest_safe(smu, recipe, step, waiting)
        is_worth_it = count >= shortest
        if is_worth_it and len(step.integrations) > 1:  # such a step may be cut into very short stretches
            one_by_one = count * (timing.settle + smu.reading_time(len(request.drives), timing))
            is_worth_it = smu.sweep_time(request.part(start, start + count)) < one_by_one
        if is_worth_it:
            part = with_waits(bench, step, request.part(start, start + count), starts_off)
            yield Segment(start, start + count, smu, part, rest_at_base)
        else:
            count = 1
            yield Segment(start, start + 1)
        start += count


class KnownSegments:
    """Remembers `segments` for connected SMUs. They follow from the plan, so die after die has the same."""

    def __init__(self, driver_set: DriverSet) -> None:
        self._driver_set = driver_set
        self._known: dict[Hashable, tuple[list[Segment], Recipe, Step]] = {}

    def of(self, recipe: Recipe, step: Step, sweep_plan: SweepPlan, stretch: Stretch) -> list[Segment]:
        # Recipes and steps have no hash. Each entry holds on to its own, so that no other takes their `id`.
        key = id(recipe), id(step), stretch, *sweep_plan.levels.values()
        if key not in self._known:
            if len(self._known) >= _MOST_KNOWN:
                self._known.clear()
            found = list(segments(self._driver_set, recipe, step, sweep_plan, stretch))
            self._known[key] = found, recipe, step
        return self._known[key][0]


def needs_no_watching(step: Step) -> bool:
    """Whether no reading can end the sweep early. labctl cannot stop a hardware sweep on a reading."""
    watched = any(source.search or source.stop_above or source.expect for source in step.sources.values())
    return step.on_compliance == "flag" and not watched


def _needs_no_extra_readings(driver_set: DriverSet, smu: Smu, recipe: Recipe, step: Step) -> bool:
    """Whether every wait inside a hardware sweep is brief, and the gate is sure enough to be held."""
    holds_inside = step.timing.hold > BRIEF and not smu.holds_bias_around_sweeps
    return not (holds_inside or step.timing.settle > BRIEF or has_weak_gate(driver_set.bench, recipe, step))


def _has_live_base(request: SweepRequest) -> bool:
    return any(drive.resting(n) for drive in request.drives for n in range(len(request)))


def _pulses_between_readings(recipe: Recipe, step: Step, request: SweepRequest) -> int:
    """An SMU cannot read the base during a train of pulses, so the train is cut into short ones."""
    assert request.pulse
    steady = (drive for drive in request.drives if drive.base is None)
    base_changes = any(len(set(drive.values)) > 1 for drive in steady)
    if base_changes and may_pass_power(recipe, step):
        return 1
    return min(max(int(longest_interval(recipe, step) / request.pulse.period), 1), LONGEST_HARDWARE_SWEEP)


def _as_lone_pulses(request: SweepRequest) -> SweepRequest:
    """The request without the waits at the base, which the engine takes over."""
    assert request.pulse
    period = min(request.pulse.period, round(request.pulse.width + _AFTER_A_LONE_PULSE, 4))
    timing = replace(request.timing, settle=0.0)
    return replace(request, timing=timing, pulse=replace(request.pulse, period=period))


def _keeps_order(driver_set: DriverSet, smu: Smu, recipe: Recipe, step: Step) -> bool:
    """Whether a hardware sweep keeps the bias order. An SMU that switches its own outputs may not."""
    if smu.holds_bias_around_sweeps:
        return True
    live = [terminal for terminal, source in step.sources.items() if not is_cold(source)]
    roles = fet_roles(driver_set.bench, recipe)
    if roles.gate in step.sources and roles.drain in step.sources:
        # Its usual order is by channel number, so a drain on a lower channel comes on before the gate.
        drain, drain_first = (
            step.sources[roles.drain],
            driver_set.channel(roles.drain)[1] < driver_set.channel(roles.gate)[1],
        )
        if drain_first and drain.span != (0, 0):
            return False
    return len(live) <= 1 and roles.drain not in live


def _longest_safe(smu: Smu, recipe: Recipe, step: Step, request: SweepRequest) -> int:
    """How many leading points keep to the ramp step and, whatever the device does, the power limits."""
    count = _pulsing_one_way(request)
    if not smu.holds_bias_around_sweeps and not _near_zero(recipe, request, 0):
        return 0
    for terminal, drive in zip(step.sources, request.drives, strict=True):
        power = recipe.limits[terminal].power
        largest_jump = None if step.sources[terminal].pulse else recipe.ramp_step(drive.quantity) * 1.000001
        for n, value in enumerate(drive.values[:count]):
            jumps = n and largest_jump and abs(value - drive.values[n - 1]) > largest_jump
            if jumps or (power and abs(value) * drive.compliance > power):
                count = n
                break
    count = smu.longest_sweep(request.part(0, count)) if count else 0
    while count and not smu.holds_bias_around_sweeps and not _near_zero(recipe, request, count - 1):
        count -= 1
    return count and smu.longest_sweep(request.part(0, count))


def _pulsing_one_way(request: SweepRequest) -> int:
    """How many leading pulses of the drain all go up from its base, or all down, and so nest alike."""
    if len(request.pulsed) < 2:
        return len(request)
    drain = request.pulsed[-1]
    goes_up = (abs(value) > abs(drain.base or 0.0) for value in drain.values)
    _, leading = next(itertools.groupby(goes_up))
    return len(list(leading))


def _near_zero(recipe: Recipe, request: SweepRequest, index: int) -> bool:
    voltages = (drive.values[index] for drive in request.drives if drive.quantity == "voltage")
    return all(abs(voltage) <= recipe.ramp.voltage for voltage in voltages)


def terminals_kept_on(driver_set: DriverSet, recipe: Recipe, step: Step) -> list[str]:
    """The terminals that `step` takes over from the step before it, still on and at zero.

    They are the first in the bias order of both steps, so the rest can go off and come on in order.
    """
    position = [each.name for each in recipe.steps].index(step.name)
    before = recipe.steps[position - 1]
    same_touchdown = (before.probe, before.short_touchdown) == (step.probe, step.short_touchdown)
    if not position or not same_touchdown or any(_stands_alone(recipe, s) for s in (before, step)):
        return []
    kept = []
    for (earlier, was), (terminal, source) in zip(before.sources.items(), step.sources.items(), strict=False):
        smu = driver_set.channel(terminal)[0]
        worthwhile = smu.holds_bias_around_sweeps and smu.switch_on_time > 0
        # Forcing 0 A does not empty a bias tee.
        wiring = driver_set.bench.wiring(terminal)
        has_tee = leaves_charge(before, earlier) or (wiring and wiring.bias_tee_capacitance)
        holds_charge = source.quantity == "current" and has_tee
        if (earlier, was.quantity) != (terminal, source.quantity) or holds_charge or not worthwhile:
            break
        kept.append(terminal)
    return kept


def _stands_alone(recipe: Recipe, step: Step) -> bool:
    """Whether the step must begin and end with every output off, as a stress or a transient must."""
    return is_stress(recipe, step) or bool(step.times) or step.name in recipe.imports
