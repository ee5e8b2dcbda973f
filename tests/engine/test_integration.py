"""A recipe states the uncertainty of its readings, and labctl chooses the integration."""

import numpy as np
import pytest

import labctl
from benchmarks import plain_script
from benchmarks.wafer import typical_die

from ..benches import edited, sent, wafer_map, watched_rigs, write

OHMS = 10e3
UP, DOWN = "from: 0.1 mV, to: 2 V", "from: 2 V, to: 0.1 mV"
HUM = "mains_current=1nA,mains_voltage=50uV"


def recipe(folder, levels=UP, uncertainty="[0.05 %, 0.1 nA]", step="", source=""):
    """Currents from 10 nA to 200 uA through a resistor, so that Ohm's law gives each true value."""
    return write(
        folder,
        "resistor.yaml",
        f"""\
labctl: 1
device: my-resistor
terminals: [high]
ramp: {{voltage: 2 V}}
limits:
  high: {{voltage: [0 V, 2 V], current: [-1 mA, 1 mA]}}
steps:
  iv:
    high:
      voltage: {{{levels}, points: 60, spacing: log}}
      compliance: 1 mA
      uncertainty: {uncertainty}
      {source}
    {step}
""",
    )


def measured(path, bench, out, **options):
    with watched_rigs() as rigs:
        run = labctl.run(
            path,
            bench,
            out=out,
            sim_device="load",
            sim_values={"R": OHMS},
            sim_errors=HUM,
            report=False,
            **options,
        )
    return run, rigs[0].now()


def errors_over_allowed(run):
    (sweep,) = run.measurements("iv")
    true = sweep.voltage["high"] / (OHMS + sweep.series_resistance["high"])
    return (sweep.current["high"] - true) / np.maximum(5e-4 * true, 1e-10)


@pytest.mark.parametrize("bench", ["sim-b2900", "sim-b1500", "sim-k2600", "sim-k2400"])
@pytest.mark.parametrize("levels", [UP, DOWN, f"{UP}, back: true", f"{DOWN}, back: true"])
def test_every_reading_keeps_to_the_stated_uncertainty(bench, levels, tmp_path):
    run, _ = measured(recipe(tmp_path, levels), bench, tmp_path / "run")
    errors = errors_over_allowed(run)
    assert len(errors) == (119 if "back" in levels else 60)
    assert np.abs(errors).max() < 3
    assert np.sqrt(np.mean(errors**2)) < 0.7


def test_it_lies_between_a_short_integration_which_is_too_noisy_and_a_medium_one_which_is_slow(tmp_path):
    seconds, worst = {}, {}
    for name, step in {"short": "integration: 2 ms", "chosen": "", "medium": "integration: medium"}.items():
        path = recipe(tmp_path, "from: 5 mV, to: 2 V" if name != "short" else UP, step=step)
        run, seconds[name] = measured(path, "sim-b1500", tmp_path / name)
        worst[name] = np.abs(errors_over_allowed(run)).max()
    assert worst["short"] > 10 > 3 > worst["chosen"]
    assert seconds["chosen"] < 0.7 * seconds["medium"]


def test_a_sweep_that_was_too_quick_is_measured_again_from_its_start(tmp_path):
    run, _ = measured(recipe(tmp_path, DOWN), "sim-b1500", tmp_path / "run")
    starts = [command.split(",")[3] for command in sent(run.path) if command.startswith("WV")]
    assert starts.count("2") == 2


def test_a_stress_meets_each_level_once(tmp_path):
    run, _ = measured(recipe(tmp_path, DOWN, step="repeatable: false"), "sim-b1500", tmp_path / "run")
    commands = sent(run.path)
    levels = [float(command.split(",")[2]) for command in commands if command.startswith("DV 4")]
    biased = [level for level in levels if level]
    assert "XE" not in commands and len(biased) == 60 and biased == sorted(biased, reverse=True)
    assert np.abs(errors_over_allowed(run)).max() < 3


def test_a_reading_over_a_limit_is_not_taken_again_for_longer(tmp_path):
    path = recipe(tmp_path, "from: 1 V, to: 2 V", uncertainty="10 pA", source="stop_above: 50 uA")
    run, _ = measured(path, "sim-b1500", tmp_path / "run")
    assert sum(command.startswith("TI") for command in sent(run.path)) == 1


def test_check_says_how_each_reading_is_integrated(tmp_path):
    def notes(bench="sim-b2900", **keys):
        return str(labctl.check(recipe(tmp_path, **keys), bench, sim_device="load"))

    assert "Each reading takes 2 ms, or 20 ms where the high reads under 2.1 uA." in notes()
    assert "takes 320 ms, whatever its 'uncertainty'" in notes(step="integration: long")
    assert "takes 20 ms, whatever its 'uncertainty'" in notes("sim-hp4145a")
    assert "No integration gives the 'uncertainty' where the high reads under" in notes(uncertainty="0.05 %")


def test_a_quiet_bench_needs_whole_cycles_less_often(tmp_path):
    quiet = edited(
        "bench", "sim-b2900", tmp_path, lambda data: data.update(mains_pickup={"current": "10 pA"})
    )
    assert "Each reading takes 2 ms.\n" in str(labctl.check(recipe(tmp_path), quiet, sim_device="load"))


def test_an_uncertainty_that_cannot_be_met_is_noted(tmp_path):
    run, _ = measured(recipe(tmp_path, uncertainty="10 pA"), "sim-b2900", tmp_path / "run")
    assert "noisy" in [note.code for note in run.sites[0].notes]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"uncertainty": "1 mV"}, "current"),
        ({"uncertainty": "0 A"}, "above zero"),
        ({"uncertainty": "[1 nA, 2 nA]"}, "one share and one size"),
        ({"source": "pulse: {width: 1 ms, period: 10 ms}"}, "Give 'integration', not 'uncertainty'"),
    ],
)
def test_a_mistaken_uncertainty_is_refused(keys, message, tmp_path):
    with pytest.raises(labctl.InputError, match=rf"resistor.yaml.*{message}"):
        labctl.check(recipe(tmp_path, **keys), "sim-b2900")


def test_far_more_hum_than_the_bench_declares_fails_no_good_die(tmp_path):
    dies = wafer_map(tmp_path, dies=[[n, 0] for n in range(4)])
    errors = "typical,mains_current=20nA,mains_voltage=0.5mV"
    run = labctl.run("fet-dc", "sim-b1500", wafer=dies, out=tmp_path / "run", sim_errors=errors, report=False)
    assert {site.bin for site in run.sites} == {"measured"}


@pytest.mark.parametrize("bench", ["sim-b2900", "sim-b1500", "sim-k2600"])
@pytest.mark.parametrize("name", ["cold-fet-dc", "small-signal", "fet-dc"])
def test_a_die_takes_half_the_time_of_a_plain_script_on_the_simulators_clock(name, bench, tmp_path):
    script, _ = plain_script.die(tmp_path, name, bench)
    assert typical_die(tmp_path, name, bench, dies=2).instruments <= script / 2
