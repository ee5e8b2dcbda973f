"""Every command, function and console page on a small and a large input, against its floor.

A command's figure is the processor time and the peak memory of the whole command, with its start-up and its
report. Its floor is an interpreter that imports the libraries, plus what floors.py does with the same files.
A floor holds no fitting, simulating or drawing. A function or a page is timed in this process, with no
start-up on either side. The target is under a second, or within twice the floor.

`python -m benchmarks.features FOLDER [WORD...]` keeps the inputs in FOLDER for the next time, and times only
the rows that have one of the words.
"""

import itertools
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

import labctl
from labctl.console.app import create_app
from labctl.store.damage_cache import SETTLING_SECONDS

from . import floors
from .timing import LABCTL, Row

DIES, RF_DIES, RUNS, FILES, POINTS = 1000, 50, 1000, 2000, 20_001
_BENCH = ("--bench", "sim-b2900")
# A child's peak memory starts at its parent's, so a small process stands between.
_LAUNCHER = """
import os, subprocess, sys
child = subprocess.Popen(sys.argv[1:], stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL)
_, status, usage = os.wait4(child.pid, 0)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024, os.waitstatus_to_exitcode(status))
"""
_METHOD_RECIPES = {
    "diode": ("diode",),
    "cold-fet-dc": ("cold-fet-dc",),
    "fet-dc": ("fet-dc",),
    "gate-metal": ("gate-metal",),
    "pulsed-iv": ("pulsed-iv",),
    "resistor": ("resistor",),
    "rf-figures": ("rf-figures",),
    "small-signal": ("small-signal",),
    "substrate": ("substrate",),
    "tlm": ("tlm", "--wafer", "demo-tlm"),
}
"""`large-signal` and `design-kit` take long, and have benchmarks of their own."""
_FLAGS = {"pulsed-iv": ("zero", "pinched", "high"), "substrate": ("cold", "open", "short", "active")}
"""Of the methods that take no folder."""

Words = Sequence[str | Path]


class Used(NamedTuple):
    seconds: float
    megabytes: float = 0.0

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s" + (f", {self.megabytes:.0f} MB" if self.megabytes else "")


class Feature(NamedTuple):
    what: str
    work: Words | Callable[[], object]
    """A command's arguments, or a function."""
    floor: Callable[[], object] = lambda: None
    libraries: str = floors.LIBRARIES
    makes: Path | None = None
    """What later features need of it."""


def _process(*arguments: str | Path) -> Used:
    done = subprocess.run([sys.executable, "-c", _LAUNCHER, *arguments], capture_output=True, text=True)
    seconds, megabytes, exit_code = map(float, done.stdout.split())
    assert exit_code in (0, 3), (arguments, done.stderr[-1000:])
    return Used(seconds, megabytes)


def _function(work: Callable[[], object]) -> Used:
    began = time.process_time()
    work()
    return Used(time.process_time() - began)


@cache
def _start_up(imports: str) -> float:
    return sorted(_process(sys.executable, "-c", imports).seconds for _ in range(5))[2]


class Features:
    """Each method lists some features, in an order in which the earlier ones make the later ones' inputs."""

    def __init__(self, inputs: Path, outputs: Path) -> None:
        self._in, self._scratch = inputs, outputs / "scratch"
        self._outputs = (outputs / f"out{number}" for number in itertools.count())
        self._spec = inputs / "spec.yaml"

    def __iter__(self) -> Iterator[Feature]:
        yield from self._without_files()
        yield from self._methods()
        yield from self._calibration()
        yield from self._stored("one device", self._in / "small-signal", "small-signal")
        yield self._run(
            f"{DIES // 10} dies of `cold-fet-dc`",
            self._in / "tenth",
            "cold-fet-dc",
            "--wafer",
            self._map(DIES // 10),
        )
        for recipe, dies in (("small-signal", RF_DIES), ("cold-fet-dc", DIES)):
            run = self._in / "wafers" / recipe
            yield self._run(f"{dies:,} dies of `{recipe}`", run, recipe, "--wafer", self._map(dies))
            yield from self._stored(f"{dies:,} dies of `{recipe}`", run, recipe)
        yield from self._many_runs()
        yield from self._many_files()
        yield from self._large_networks()

    def _out(self) -> tuple[str, Path]:
        return "--out", next(self._outputs)

    def _map(self, dies: int) -> Path:
        path = self._in / f"map-{dies}.yaml"
        path.write_text(f"labctl: 1\ndies: {[[n % 40, n // 40] for n in range(dies)]}\n")
        return path

    def _run(self, of: str, run: Path, *arguments: str | Path) -> Feature:
        def floor() -> None:
            floors.parse([*floors.sweeps_of(run), *run.rglob("*.jsonl")], and_write=self._scratch)

        words = ("run", *arguments, *_BENCH, "--out", run)
        return Feature(f"`run` of {of}, simulated", words, floor, floors.FITTING_LIBRARIES, makes=run)

    def _without_files(self) -> Iterator[Feature]:
        yield Feature("`--help`", ["--help"], libraries="import typer")
        yield Feature("`list`", ["list"])
        yield Feature("`init`", ["init", next(self._outputs)])
        yield Feature("`doctor`", ["doctor", *_BENCH])
        yield Feature("`off`", ["off", *_BENCH])
        yield Feature("`demo`", ["demo", *self._out()], libraries=floors.FITTING_LIBRARIES)
        yield Feature("`check` of one device", ["check", "small-signal", *_BENCH])
        yield Feature(
            f"`check` of {DIES:,} dies", ["check", "large-signal", *_BENCH, "--wafer", self._map(DIES)]
        )
        yield Feature("`check` of the plan `design-kit`", ["check", "design-kit", *_BENCH])

    def _methods(self) -> Iterator[Feature]:
        for method, recipe in _METHOD_RECIPES.items():
            run = self._in / method
            yield self._run(f"`{method}`", run, *recipe)
            floor = partial(floors.parse, floors.sweeps_of(run))
            roles = [
                word
                for role in _FLAGS.get(method, ())
                for word in (f"--{role}", run / "sweeps" / f"{role}.*")
            ]
            words = ("extract", method, *(roles or [run / "sweeps"]))
            yield Feature(f"`extract {method}` of that run's files", words, floor, floors.FITTING_LIBRARIES)
        transcript = self._in / "small-signal" / "transcript.jsonl"
        floor = partial(floors.parse, [transcript], and_write=self._scratch)
        yield Feature(
            "`replay` of one device", ["replay", transcript, *self._out()], floor, floors.FITTING_LIBRARIES
        )

    def _calibration(self) -> Iterator[Feature]:
        made, libraries = self._in / "calibration", f"{floors.FITTING_LIBRARIES}, skrf"
        words = ("calibrate", *_BENCH, "--for", "small-signal", "--out", made)
        yield Feature("`calibrate` on the simulated bench", words, libraries=libraries, makes=made)
        raw = {name: made / "raw" / f"{name}.s2p" for name in ("open", "short", "load", "verify")}
        raw["thru"] = made / "raw" / "thru-1-2.s2p"
        flags = [word for name, file in raw.items() for word in (f"--{name}", file)]
        words = ("calibrate", *flags, "--kit", "simulated", *self._out())
        yield Feature("`calibrate` from files", words, partial(floors.parse, raw.values()), libraries)
        words = ("correct", made / "raw", "--calibration", made, *self._out())
        yield Feature(
            "`correct` of 5 files", words, partial(floors.parse, raw.values(), and_write=self._scratch)
        )

    def _stored(self, of: str, original: Path, method: str) -> Iterator[Feature]:
        run = next(self._outputs) / "run"
        shutil.copytree(original, run)
        self._spec.write_text(f"labctl: 1\nspec: {{{method}.Rs: [1 ohm, 9 ohm]}}\n")
        read, rewrite = partial(floors.open_run, run), partial(floors.open_run, run, and_write=self._scratch)

        def with_sweeps(and_write: Path | None = None) -> None:
            floors.open_run(run, and_write=self._scratch)
            floors.parse(floors.sweeps_of(run), and_write=and_write)

        convert = partial(with_sweeps, self._scratch)
        yield Feature(
            f"`reextract` of {of}", ["reextract", run, "--jobs", "1"], with_sweeps, floors.FITTING_LIBRARIES
        )
        yield Feature(f"`rebin` of {of}", ["rebin", run, "--spec", self._spec], rewrite)
        yield Feature(f"`report` of {of}", ["report", run], read)
        plots = ("report", run, "--plots", "png")
        yield Feature(f"`report --plots` of {of}", plots, read, f"{floors.LIBRARIES}, matplotlib.figure")
        yield Feature(f"`resume` of {of}, finished", ["resume", run], rewrite)
        yield Feature(f"`advise` of {of}", ["advise", run], read, floors.FITTING_LIBRARIES)
        yield Feature(
            f"`compare` of twice {of}",
            ["compare", run, original, *self._out_file(".html")],
            lambda: (read(), read()),
        )
        formats = {"csv": convert, "mdm": convert, "stdf": read}
        if method == "small-signal":
            formats |= {"spice": rewrite, "touchstone": convert}
        for name, floor in formats.items():
            yield Feature(
                f"`export` of {of} as {name}", ["export", run, "--format", name, *self._out()], floor
            )
        yield Feature(f"`open_run(...).table()` of {of}", lambda: labctl.open_run(run).table(), read)
        page = _pages(run.parent)
        for name in ("run", "view", "die", "report/page", "again", "download"):
            die = "&die=0,0" if name == "die" else ""
            if original.parent != self._in or not die:
                yield Feature(
                    f"The console's `/{name}` of {of}", partial(page, f"/{name}?run=run&what=stdf{die}"), read
                )

    def _out_file(self, suffix: str) -> tuple[str, Path]:
        return "--out", next(self._outputs).with_suffix(suffix)

    def _many_runs(self) -> Iterator[Feature]:
        """Half the runs are wafers and half are single RF devices. Their files are hard links."""
        wafer, root = self._in / "demo-wafer", self._in / "runs"
        yield self._run("`demo-wafer`", wafer, "diode", "--wafer", "demo-wafer")
        runs = [root / f"lot{number // 25}" / f"run{number}" for number in range(RUNS)]
        if not root.exists():
            for run, original in zip(runs, itertools.cycle((wafer, self._in / "small-signal"))):
                shutil.copytree(original, run, copy_function=os.link)
            time.sleep(SETTLING_SECONDS)

        def check_all() -> None:
            floors.parse(run / "run.json" for run in runs)
            floors.checksum(file for run in runs for file in [*floors.sweeps_of(run), run / "journal.jsonl"])

        def read_lot() -> None:
            for run in lot:
                floors.open_run(run)

        def read() -> None:
            floors.parse(run / "run.json" for run in runs)
            floors.look_for_changes(root)

        lot = runs[:50:2]
        yield Feature(f"`runs` of {RUNS:,} runs, at first", ["runs", root], check_all)
        yield Feature(f"`runs` of {RUNS:,} runs", ["runs", root], read)
        yield Feature(f"`list_runs` of {RUNS:,} runs", partial(labctl.list_runs, root), read)
        page = _pages(root)
        for name in ("", "new", "calibrate", "files", "bench", "state"):
            yield Feature(f"The console's `/{name}` with {RUNS:,} runs", partial(page, f"/{name}?"), read)
        yield Feature("`compare` of 25 wafers", ["compare", *lot, *self._out_file(".html")], read_lot)
        yield Feature(
            "`export` of 25 wafers as one table",
            ["export", *lot, "--format", "csv", *self._out_file(".csv")],
            read_lot,
        )

    def _many_files(self) -> Iterator[Feature]:
        for count, a_folder in ((FILES // 10, 20), (FILES, FILES)):
            tree = self._in / f"files-{count}"
            if not tree.exists():
                _write_transfer_curves(tree, count, a_folder)
            floor = partial(floors.parse, list(tree.rglob("*.csv")), and_write=self._scratch)
            what = f"`extract fet-dc` of {count:,} files, {a_folder:,} a folder"
            words = ("extract", "fet-dc", tree, "--jobs", "1", *self._out())
            yield Feature(what, words, floor, floors.FITTING_LIBRARIES)
        yield Feature(f"`convert` of {FILES:,} files", ["convert", tree / "wafer0", *self._out()], floor)

    def _large_networks(self) -> Iterator[Feature]:
        for points in (201, POINTS):
            files = _write_networks(self._in / f"networks-{points}", points)
            device, of = files["device"], f"a two-port at {points:,} points"
            rewrite = partial(floors.parse, [device], and_write=self._scratch)
            yield Feature(f"`convert` of {of}", ["convert", device, *self._out()], rewrite)
            words = ("deembed", device, "--open", files["open"], "--short", files["short"], *self._out())
            dummies = partial(floors.parse, [files["open"], files["short"]])
            yield Feature(f"`deembed` of {of}", words, lambda: (rewrite(), dummies()))  # noqa: B023
            words = ("extract", "rf-figures", device, *self._out())
            yield Feature(f"`extract rf-figures` of {of}", words, rewrite)


def _pages(root: Path) -> Callable[[str], None]:
    client = create_app(root, "token", 8000).test_client()

    def page(address: str) -> None:
        reply = client.get(f"{address}&token=token", base_url="http://127.0.0.1:8000")
        assert reply.status_code == 200 and reply.data, (address, reply.status)

    return page


def _write_transfer_curves(tree: Path, count: int, a_folder: int) -> None:
    """Square-law FETs, each with a threshold of its own."""
    random, vgs = np.random.default_rng(0), np.linspace(0.0, 2.0, 101)
    for number in range(count):
        overdrive = 0.04 * np.logaddexp(0.0, (vgs - random.normal(0.6, 0.02)) / 0.04)
        current = 1e-4 * overdrive / (1 + 0.2 * overdrive) + random.normal(0.0, 1e-12, vgs.size)
        file = tree / f"wafer{number // a_folder}" / f"fet{number}.csv"
        file.parent.mkdir(parents=True, exist_ok=True)
        table = np.column_stack([vgs, np.full(vgs.size, 0.05), current])
        np.savetxt(file, table, delimiter=",", header="Vg (V),Vd (V),Id (A)", comments="")


def _write_networks(folder: Path, points: int) -> dict[str, Path]:
    """A plain FET behind pads and leads, and its two dummies."""
    hertz = np.linspace(1e8, 2e10, points)
    jw, identity = 2j * np.pi * hertz[:, None, None], np.eye(2)
    pads, leads = jw * 20e-15 * identity, (0.5 + jw * 20e-12) * identity
    fet = jw * 1e-15 * np.array([[330, -30], [-30, 90]]) + np.array([[1e-5, 0], [0.05, 0.004]])
    inner = np.linalg.inv(leads + 3 * identity + np.linalg.inv(fet))
    folder.mkdir(exist_ok=True)
    files = {}
    for name, y in {"device": pads + inner, "open": pads, "short": pads + np.linalg.inv(leads)}.items():
        s = np.linalg.solve(identity + 50 * y, identity - 50 * y)
        columns = np.ascontiguousarray(s.transpose(0, 2, 1)).reshape(points, 4).view(float)
        files[name] = folder / f"{name}.s2p"
        np.savetxt(files[name], np.column_stack([hertz, columns]), "%.10g", header="Hz S RI R 50")
    return files


def rows(work: Path, inputs: Path | None = None, words: Sequence[str] = ()) -> Iterator[Row]:
    inputs = inputs or work / "features"
    inputs.mkdir(exist_ok=True)
    labctl.table([])  # a function's time is not to hold that of importing pandas
    taken: dict[str, Used] = {}
    for feature in Features(inputs, work):
        is_wanted = not words or any(word in feature.what for word in words)
        if feature.makes.exists() if feature.makes else not is_wanted:
            continue
        if callable(feature.work):
            used, floor = _function(feature.work), 0.0
        else:
            used, floor = _process(LABCTL, *feature.work), _start_up(feature.libraries)
        floor += _function(feature.floor).seconds
        taken[feature.what], ratio = used, used.seconds / floor
        is_met = used.seconds < 1 or ratio <= 2
        yield Row(feature.what, str(used), "", f"{ratio:.1f}", "1 s, or 2", is_met, f"{floor:.2f} s")
    yield from _against_each_other(taken)


def _against_each_other(taken: Mapping[str, Used]) -> Iterator[Row]:
    def pair(first: str, second: str) -> list[Used]:
        return [used for start in (first, second) for what, used in taken.items() if what.startswith(start)]

    wafer = f"of {DIES:,} dies of `cold-fet-dc`"
    if len(found := pair(f"`rebin` {wafer}", f"`reextract` {wafer}")) == 2:
        graded, fitted = found
        share = graded.seconds / fitted.seconds
        yield Row(
            f"`rebin` {wafer}",
            str(graded),
            f"`reextract`: {fitted}",
            f"{share:.2f}",
            "at most 0.1",
            share <= 0.1,
        )
    for what, count, most_memory in (
        ("`run` of {:,} dies", DIES, 1.3),
        ("`extract fet-dc` of {:,} files", FILES, 2),
    ):
        if len(found := pair(what.format(count), what.format(count // 10))) == 2:
            many, few = found
            growth, memory = many.seconds / few.seconds, many.megabytes / few.megabytes
            yield Row(
                what.format(count),
                str(many),
                f"a tenth of them: {few}",
                f"{growth:.1f} times as long, {memory:.2f} times the memory",
                f"at most 11 and {most_memory}",
                growth <= 11 and memory <= most_memory,
            )


if __name__ == "__main__":
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    with tempfile.TemporaryDirectory() as folder:
        os.environ["LABCTL_STATE_DIR"] = str(Path(folder, "state"))
        for row in rows(Path(folder), Path(sys.argv[1]).resolve(), sys.argv[2:]):
            print(
                row.what,
                row.ours,
                row.floor or row.against,
                row.ratio,
                "" if row.met else "missed",
                sep=" | ",
            )
