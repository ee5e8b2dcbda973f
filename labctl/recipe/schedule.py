"""Which points of a DC sweep an SMU may run by itself, and how long everything should take."""

from collections.abc import Iterator
from dataclasses import dataclass

from ..instruments.smu import Drive, Pulse, Smu, SweepRequest
from .driver_set import DriverSet
from .limits import is_cold
from .plan import Plan, Recipe, Step, SweepPlan

SHORTEST_WORTH_HANDING_OVER = 3
LONGEST_HANDED_OVER = 10_000
SEARCH_STRIDES = 16
TYPICAL_SEARCH_READINGS = 12


@dataclass(frozen=True)
class Segment:
    start: int
    stop: int
    smu: Smu | None = None
    """The instrument that runs it. With None it is one point, stepped by the engine."""
    request: SweepRequest | None = None


def requests(driver_set: DriverSet, step: Step, sweep_plan: SweepPlan) -> dict[Smu, SweepRequest]:
    """Each SMU's share of a take. A search stands in with its bounds."""
    drives: dict[Smu, list[Drive]] = {}
    pulses = {}
    for terminal, source in step.sources.items():
        smu, channel = driver_set.channel(terminal)
        values = sweep_plan.levels[terminal]
        if source.search:
            values = (max(source.span, key=abs),) * len(values)
        drives.setdefault(smu, []).append(Drive(channel, source.quantity, values, source.compliance))
        if source.pulse:
            pulses[smu] = Pulse(channel, source.pulse.width, source.pulse.period, source.pulse.base)
    return {smu: SweepRequest(tuple(own), step.timing, pulses.get(smu)) for smu, own in drives.items()}


def segments(driver_set: DriverSet, recipe: Recipe, step: Step, sweep_plan: SweepPlan) -> Iterator[Segment]:
    shares = requests(driver_set, step, sweep_plan)
    smu, request = next(iter(shares.items()))
    may_hand_over = len(shares) == 1 and _needs_no_watching(step) and _keeps_order(smu, step)
    shortest = 1 if request.pulse else SHORTEST_WORTH_HANDING_OVER
    start = 0
    while start < len(sweep_plan):
        count = 0
        # Asking about a few points first keeps a sweep that must be stepped linear in its length.
        if may_hand_over and smu.longest_sweep(request.part(start, start + shortest)) >= shortest:
            count = _longest_safe(smu, recipe, step, request.part(start, start + LONGEST_HANDED_OVER))
        if count >= shortest:
            yield Segment(start, start + count, smu, request.part(start, start + count))
        else:
            count = 1
            yield Segment(start, start + 1)
        start += count


def _needs_no_watching(step: Step) -> bool:
    """An instrument's own sweep cannot be stopped on a reading."""
    watched = any(source.search or source.stop_above or source.expect for source in step.sources.values())
    return step.on_compliance == "flag" and not watched


def _keeps_order(smu: Smu, step: Step) -> bool:
    """An instrument that switches its own outputs does so in an order that we do not know."""
    live = [terminal for terminal, source in step.sources.items() if not is_cold(source)]
    return smu.holds_bias_around_sweeps or (len(live) <= 1 and "drain" not in live)


def _longest_safe(smu: Smu, recipe: Recipe, step: Step, request: SweepRequest) -> int:
    """How many leading points stay within the ramp and, whatever the device does, the power limits."""
    count = len(request)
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


def _near_zero(recipe: Recipe, request: SweepRequest, index: int) -> bool:
    voltages = (drive.values[index] for drive in request.drives if drive.quantity == "voltage")
    return all(abs(voltage) <= recipe.ramp.voltage for voltage in voltages)


class _Stopwatch:
    """Walks a step as the engine will, adding up the drivers' estimates."""

    def __init__(self, driver_set: DriverSet, recipe: Recipe, step: Step) -> None:
        self.driver_set, self.recipe, self.step = driver_set, recipe, step
        self.levels: dict[str, float] = {}
        self.seconds = 0.0

    def move(self, point: dict[str, float]) -> None:
        for terminal, level in point.items():
            source = self.step.sources[terminal]
            level = source.resting(level)
            if level != self.levels.get(terminal):
                count = len(self.recipe.ramp_levels(source.quantity, self.levels.get(terminal, 0.0), level))
                smu = self.driver_set.channel(terminal)[0]
                self.seconds += count * smu.command_time + (count - 1) * self.recipe.ramp.delay
                self.seconds += 0 if terminal in self.levels else smu.switch_on_time
                self.levels[terminal] = level

    def down(self) -> None:
        self.move(dict.fromkeys(self.levels, 0.0))
        self.levels.clear()

    def _reading_time(self, sweep_plan: SweepPlan) -> float:
        timing = self.step.timing
        shares = requests(self.driver_set, self.step, sweep_plan).items()
        reading = timing.settle + sum(smu.reading_time(len(r.drives), timing) for smu, r in shares)
        searching = any(source.search for source in self.step.sources.values())
        return reading * (TYPICAL_SEARCH_READINGS if searching else 1)

    def sweep_plan(self, sweep_plan: SweepPlan) -> None:
        reading = self._reading_time(sweep_plan)
        if self.step.measure != "dc":
            self.move(sweep_plan.point(0))
            readings = len(self.step.tones.powers) if self.step.tones else 1
            self.seconds += self.step.timing.hold + self._rf_time() + readings * reading
            return
        for segment in segments(self.driver_set, self.recipe, self.step, sweep_plan):
            if segment.smu and not segment.smu.holds_bias_around_sweeps:
                self.down()
            else:
                self.move(sweep_plan.point(segment.start))
            if segment.smu and segment.request:
                self.seconds += segment.smu.sweep_time(segment.request)
                self.levels = (
                    sweep_plan.point(segment.stop - 1) if segment.smu.holds_bias_around_sweeps else {}
                )
            else:
                self.seconds += reading + (0 if segment.start else self.step.timing.hold)

    def _rf_time(self) -> float:
        bench, tones = self.driver_set.bench, self.step.tones
        if tones and bench.rf_path:
            line = self.driver_set.analysers[bench.rf_path.analyser].line_time(tones.span)
            return len(tones.powers) * len(tones.lines) * line
        assert self.recipe.stimulus
        return self.driver_set.vna.sweep_time(self.recipe.stimulus, bench.ports(self.recipe.ports))


def step_time(driver_set: DriverSet, recipe: Recipe, step: Step) -> float:
    once = step.model_copy(update={"repeat": 1})
    stopwatch = _Stopwatch(driver_set, recipe, once)
    for sweep_plan in once.sweep_plans():
        stopwatch.sweep_plan(sweep_plan)
    stopwatch.down()
    return stopwatch.seconds * step.repeat


def subsite_times(driver_set: DriverSet, plan: Plan) -> dict[str | None, float]:
    """Seconds for one visit to each subsite, the prober's moves included."""
    moving = driver_set.prober.step_time if plan.mode == "wafer" else 0.0
    return {
        subsite.name: moving
        + sum(step_time(driver_set, subsite.recipe, step) for step in plan.steps(subsite))
        for subsite in plan.subsites
    }


def instruments_needed(plan: Plan) -> list[str]:
    bench = plan.bench
    driver_set = DriverSet(bench)
    names = list(driver_set.probers) if plan.mode == "wafer" else []
    for subsite in plan.subsites:
        names += [w.smu for t in subsite.recipe.bias_order if (w := bench.wiring(t)) and w.smu]
        for step in plan.steps(subsite):
            if step.measure == "s-parameters":
                names += driver_set.vnas
            elif step.tones and bench.rf_path:
                names += [*bench.rf_path.generators, bench.rf_path.analyser]
    return list(dict.fromkeys(names))
