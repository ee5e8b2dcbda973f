"""A run as STDF V4: one part for each die, and one parametric test for each extracted value.

Only a site's latest attempt is written. A value without limits, or one that is not shown to be in spec, is
flagged as having no pass or fail, and a bound is flagged as unreliable. STDF holds only single precision and
ASCII. Times are in UTC, and USER_TXT says if the run was simulated.
"""

import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime

from .. import __version__
from ..analysis.grading import Grade, grade
from ..analysis.outcomes import DAMAGED, PASS, SUSPECT, UNFINISHED, SiteOutcome, limits_on, values
from ..analysis.run import RunResults
from ..analysis.yields import DieOutcome, Yield, die_of
from ..config.recipe import Bounds
from ..config.spec_file import FIRST_GRADE_NUMBER
from ..config.wafer_map import Wafer
from ..data.bins import BINS
from ..data.conditions import Conditions
from ..data.results import Parameter
from ..io.stdf import LONGEST_TEXT, MISSING_COORDINATE, MISSING_COUNT, as_ascii, fits, record
from ..store.journal import MEASURED
from ..store.names import RunNames

BIN_NUMBERS = {name: number for number, name in enumerate(BINS, 1)}
_OTHER_BIN = 99
_ALL_HEADS = 255
_MILLIMETRES = 3
_NOT_JUDGED = (MEASURED, UNFINISHED)
_ABORTED = ("instrument-error", "prober-error", UNFINISHED)

# The bits of PRR.PART_FLG, PTR.TEST_FLG, PTR.PARM_FLG and PTR.OPT_FLAG.
_PART_ABORTED, _PART_FAILED, _PART_NOT_JUDGED = 0x04, 0x08, 0x10
_ALARM, _NO_RESULT, _UNRELIABLE, _TEST_NOT_JUDGED, _TEST_FAILED = 0x01, 0x02, 0x04, 0x40, 0x80
_ABOVE, _BELOW, _LIMITS_INCLUDED = 0x08, 0x10, 0xC0
_NO_SPEC_FIELDS, _NO_LOW_LIMIT, _NO_HIGH_LIMIT = 0x0E, 0x40, 0x80


def stdf_files(run: RunResults, stem: str) -> dict[str, bytes]:
    """One file for each chuck temperature, because a yield tool takes a die's second visit for a retest."""
    by_temperature: dict[float | None, list[SiteOutcome]] = {}
    for outcome in run.sites:
        by_temperature.setdefault(outcome.temperature, []).append(outcome)
    files = {}
    # A grade is earned over all the temperatures.
    grades = {
        die_of(die.sites[0]): die.grade for die in Yield.of(run.sites, run.reader.plan.graded_bins).dies
    }
    for kelvin, outcomes in by_temperature.items():
        probed = [
            replace(die, grade=grades[die_of(die.sites[0])] if die.bin == PASS else None)
            for die in Yield.of(outcomes).dies
            if any(site.attempt for site in die.sites)
        ]
        if probed:
            suffix = f"_{kelvin - 273.15:g}C" if kelvin and len(by_temperature) > 1 else ""
            files[f"{stem}{suffix}.stdf"] = b"".join(_Writer(run).packed(kelvin, probed))
    return files


def _known_temperature(sites: Sequence[SiteOutcome]) -> float | None:
    """The temperature that all the results share, unless it was only assumed."""
    parts = [result.conditions for site in sites for result in site.results]
    shared = Conditions.shared_by(parts or [Conditions()])
    return None if "temperature" in shared.assumed else shared.temperature


def _condition_lines(sites: Sequence[SiteOutcome]) -> Iterator[str]:
    """STDF has no field for a device's size, so each method's conditions are given as text."""
    parts: dict[str, list[Conditions]] = {}
    for site in sites:
        for result in site.results:
            title = " ".join(
                filter(None, (site.site.subsite if site.site else None, site.label, result.name))
            )
            parts.setdefault(title, []).append(result.conditions)
    for title, own in parts.items():
        if text := str(Conditions.shared_by(own)):
            yield f"{title} at {text}"


def _wafer_record(wafer: Wafer) -> bytes:
    width, height = (1e3 * side for side in wafer.pitch or (0.0, 0.0))
    x, y = wafer.centre or (MISSING_COORDINATE,) * 2
    sizes = {"wafr_siz": 1e3 * (wafer.diameter or 0.0), "die_ht": height, "die_wid": width}
    return record("WCR", **sizes, wf_units=_MILLIMETRES if width else 0, center_x=x, center_y=y)


def _seconds(time: object) -> int:
    try:
        return int(datetime.fromisoformat(str(time)).timestamp())
    except ValueError:
        return 0


def _shortened(text: str) -> str:
    text = as_ascii(text)
    return text if len(text) <= LONGEST_TEXT else text[: LONGEST_TEXT - 3] + "..."


class _Writer:
    def __init__(self, run: RunResults) -> None:
        self._run, self._reader = run, run.reader
        self._test_names: dict[int, str] = {}
        self._executed, self._failed, self._verdicts = Counter[int](), Counter[int](), Counter[str]()
        self._soft_bins = Counter[str]()
        graded = {each.name: each.number for each in run.reader.plan.graded_bins}
        self._bin_numbers = BIN_NUMBERS | graded

    def packed(self, kelvin: float | None, dies: Sequence[DieOutcome]) -> Iterator[bytes]:
        info, wafer, names = self._reader.info, self._reader.plan.wafer, RunNames.stored(self._reader.info)
        started, ended = _seconds(info["started"]), _seconds(info.get("ended") or info["started"])
        is_wafer = wafer is not None or bool(names.wafer_id)
        yield record("FAR", cpu_type=2, stdf_ver=4)  # CPU type 2 says that numbers are little-endian
        sites = [site for die in dies for site in die.sites]
        yield self._master_record(names, started, kelvin or _known_temperature(sites))
        yield from (record("DTR", text_dat=_shortened(text)) for text in _condition_lines(sites))
        if is_wafer:
            yield _wafer_record(wafer or Wafer())
            yield record("WIR", start_t=started, wafer_id=names.wafer_id)
        for number, die in enumerate(dies, 1):
            yield from self._part(number, die)
        judged = any(site.spec for site in sites) and not self._run.damage
        counts = {
            "part_cnt": len(dies),
            "abrt_cnt": sum(self._verdicts[name] for name in _ABORTED),
            "good_cnt": self._verdicts[PASS] if judged else MISSING_COUNT,
            "func_cnt": MISSING_COUNT,
        }
        if is_wafer:
            yield record("WRR", finish_t=ended, wafer_id=names.wafer_id, **counts)
        yield from self._summaries()
        yield record("PCR", head_num=_ALL_HEADS, **counts)
        why = self._run.damage_warning or info.get("message", "")
        yield record("MRR", finish_t=ended, exc_desc=_shortened(f"{self._run.status} {why}"))

    def _master_record(self, names: RunNames, started: int, kelvin: float | None) -> bytes:
        info, plan = self._reader.info, self._reader.plan
        marks = ("simulated" if info.get("simulated") else "", "replay" if info.get("replay_of") else "")
        damaged = "damaged" if self._run.damage else ""
        return record(
            "MIR",
            setup_t=started,
            start_t=started,
            stat_num=1,
            lot_id=names.lot,
            part_typ=plan.subsites[0].recipe.device,
            node_nam=info.get("computer", ""),
            tstr_typ=_shortened(plan.bench_name),
            job_nam=_shortened(", ".join(dict.fromkeys(s.recipe.name for s in plan.subsites))),
            oper_nam=names.operator,
            exec_typ="labctl",
            exec_ver=__version__,
            tst_temp=f"{kelvin - 273.15:g}" if kelvin else "",
            user_txt=_shortened("; ".join(filter(None, (*marks, damaged, names.label)))),
        )

    def _part(self, number: int, die: DieOutcome) -> Iterator[bytes]:
        tests = [test for site in die.sites for test in self._tests(site)]
        verdict, bin_number = die.bin, BIN_NUMBERS.get(die.bin, _OTHER_BIN)
        self._verdicts[verdict] += 1
        self._soft_bins[die.grade or verdict] += 1
        col, row = die.place or (MISSING_COORDINATE, MISSING_COORDINATE)
        flags = 0
        if verdict != PASS:
            flags = _PART_NOT_JUDGED if verdict in _NOT_JUDGED else _PART_FAILED
        yield record("PIR")
        yield from tests
        yield record(
            "PRR",
            part_flg=flags | _PART_ABORTED * (verdict in _ABORTED),
            num_test=len(tests),
            hard_bin=bin_number,
            soft_bin=self._bin_numbers[die.grade] if die.grade else bin_number,
            x_coord=col,
            y_coord=row,
            part_id=str(number) if die.place else _shortened(die.name) or str(number),
            part_txt=_shortened(die.reason),
        )

    def _tests(self, site: SiteOutcome) -> Iterator[bytes]:
        subsite = site.site.subsite if site.site else None
        flags = _UNRELIABLE if site.bin in (SUSPECT, DAMAGED) else 0
        for result in site.results:
            spec = limits_on(result, site.limits)
            for point, name, parameter in values(result):
                bounds = spec.get(name)
                title = " ".join(filter(None, (subsite, site.label, f"{result.name}.{name}", point)))
                judged = (grade(bounds, parameter, result) if bounds else None) or None
                yield self._test(title, parameter, bounds if judged else None, judged, flags)

    def _test(
        self, name: str, parameter: Parameter, bounds: Bounds | None, judged: Grade | None, flags: int
    ) -> bytes:
        number = self._test_number(name)
        value = parameter.value if parameter.value is not None and fits(parameter.value) else None
        low, high = (bounds.low, bounds.high) if bounds else (None, None)
        flags |= 0 if judged == "pass" else _TEST_FAILED if judged == "fail" else _TEST_NOT_JUDGED
        if parameter.bound:
            flags |= _ALARM | _UNRELIABLE
        above = value is not None and high is not None and value > high
        below = value is not None and low is not None and value < low
        self._executed[number] += 1
        self._failed[number] += judged == "fail"
        return record(
            "PTR",
            test_num=number,
            test_flg=flags | _NO_RESULT * (value is None),
            parm_flg=_LIMITS_INCLUDED | _ABOVE * above | _BELOW * below,
            result=value or 0.0,
            test_txt=_shortened(name),
            alarm_id=f"{parameter.bound} bound" if parameter.bound else "",
            opt_flag=_NO_SPEC_FIELDS | _NO_LOW_LIMIT * (low is None) | _NO_HIGH_LIMIT * (high is None),
            lo_limit=low or 0.0,
            hi_limit=high or 0.0,
            units=parameter.unit,
        )

    def _test_number(self, name: str) -> int:
        """From the name, so that a test has the same number on every wafer, whatever else was measured."""
        number = zlib.crc32(as_ascii(name).encode()) % 10**9
        while self._test_names.setdefault(number, name) != name:
            number += 1
        return number

    def _summaries(self) -> Iterator[bytes]:
        for number, name in self._test_names.items():
            counts = {"exec_cnt": self._executed[number], "fail_cnt": self._failed[number]}
            yield record(
                "TSR", head_num=_ALL_HEADS, test_typ="P", test_num=number, test_nam=_shortened(name), **counts
            )
        yield from self._bin_records("HBR", self._verdicts)
        yield from self._bin_records("SBR", self._soft_bins)

    def _bin_records(self, kind: str, counts: Counter[str]) -> Iterator[bytes]:
        bins = Counter[str]()
        for name, count in counts.items():
            bins[name if name in self._bin_numbers else "other"] += count
        for name, count in bins.items():
            number = self._bin_numbers.get(name, _OTHER_BIN)
            if name == PASS or number >= FIRST_GRADE_NUMBER:
                pass_fail = "P"
            else:
                pass_fail = " " if name in _NOT_JUDGED else "F"
            yield record(
                kind, head_num=_ALL_HEADS, number=number, count=count, pass_fail=pass_fail, name=name
            )
