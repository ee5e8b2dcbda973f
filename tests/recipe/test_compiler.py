import pint
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import labctl
from labctl import units
from labctl.config.document import parse_document
from labctl.config.driver_set import DriverSet, load_bench
from labctl.config.shipped import locate
from labctl.config.wafer_map import read_map
from labctl.plan.compile import compile_recipe
from labctl.runs.inputs import prepare
from labctl.units import parse_quantity

from ..benches import HEADER, wafer_map, write


def compiled(text, bench="sim-b2900", _benches={}):  # noqa: B006 - a cache
    driver_set = _benches.get(bench) or _benches.setdefault(bench, DriverSet(load_bench(bench)))
    return compile_recipe(parse_document(text, "r.yaml"), driver_set)


def step(body):
    return compiled(f"{HEADER}steps:\n  s: {{{body}}}\n").steps[0]


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("47 mA", "A", 0.047),
        ("47mA", "A", 0.047),
        ("1e-3 A", "A", 0.001),
        ("-25 dBm", "dBm", -25),
        ("100 mW", "dBm", 20),
        ("10 \u00b5A", "A", 1e-5),
        ("10 \u03bcA", "A", 1e-5),
        ("2 k\u03a9", "ohm", 2000),
        ("2 k\u2126", "ohm", 2000),
        ("\u22123\u00a0V", "V", -3),
        ("010 V", "V", 10),
        ("85 C", "K", 358.15),
        ("2 min", "s", 120),
        ("1.5 %", "", 0.015),
        ("2 weeks", "s", 1_209_600),
        ("3 d", "s", 259_200),
        ("0.001 1/K", "1/K", 0.001),
        ("0.001/K", "1/K", 0.001),
        ("21 /V", "1/V", 21),
    ],
)
def test_quantities(text, unit, value):
    assert parse_quantity(text, unit) == value


@pytest.mark.parametrize(
    "text", ["2**9**9 V", "nan V", "inf V", "1e999 V", "1 V + 1 V", "1_000 V", "V", "3 mv"]
)
def test_nothing_but_a_number_and_a_unit_is_read(text):
    with pytest.raises(ValueError, match="not a"):
        parse_quantity(text, "V")


@pytest.mark.parametrize(
    ("levels", "expected"),
    [
        ("{from: -0.3 V, to: 0.1 V, points: 5}", (-0.3, -0.2, -0.1, 0, 0.1)),
        ("{from: 0 V, to: -1 V, step: 500 mV}", (0, -0.5, -1)),
        ("{from: 0 V, to: -1 V, points: 3, back: yes}", (0, -0.5, -1, -0.5, 0)),
        ("{from: -1 mV, to: -1 V, points: 4, spacing: log}", (-0.001, -0.01, -0.1, -1)),
        ("{from: 1 mV, to: 0.3 V, per_decade: 1}", (0.001, 0.01, 0.1, 0.3)),
        ("[-2 V, {from: -1 V, to: 0 V, points: 2}, 0.2 V]", (-2, -1, 0, 0.2)),
        ("{from: 0 V, to: -0.9 V, points: 010}", tuple(-n / 10 for n in range(10))),
    ],
)
def test_sweep_shapes(levels, expected):
    assert step(f"gate: {{voltage: {levels}, compliance: 1 mA}}").sources["gate"].values == expected


def test_the_table_of_usual_units_agrees_with_pints_own_registry():
    registry = pint.UnitRegistry()
    for written, (unit, scale) in units._SYMBOLS.items():
        assert registry.Quantity(1, written).to(unit).magnitude == pytest.approx(scale, rel=1e-12, abs=0)
        assert units._scale_by_pint(written, unit) == pytest.approx(scale, rel=1e-12, abs=0)


def test_the_terminal_written_first_is_the_outer_sweep():
    nested = step(
        "drain: {voltage: [1 V, 2 V], compliance: 9 mA}, gate: {voltage: [-2 V, -1 V], compliance: 1 mA}"
    )
    assert [(sweep_plan.name, sweep_plan.levels) for sweep_plan in nested.sweep_plans()] == [
        ("s.001", {"gate": (-2, -1), "drain": (1, 1)}),
        ("s.002", {"gate": (-2, -1), "drain": (2, 2)}),
    ]


def test_a_follower_goes_with_its_leader_over_a_bias_grid():
    grid = step(
        "gate: {voltage: [-2 V, -1 V], compliance: 1 mA}, measure: s-parameters, repeat: 2, "
        "drain: {voltage: {follow: gate, ratio: -1, offset: 0.5 V}, compliance: 9 mA}"
    )
    once = [{"gate": -2, "drain": 2.5}, {"gate": -1, "drain": 1.5}]
    assert [(t.repeat, t.point(0)) for t in grid.sweep_plans()] == [
        (n, point) for n in (0, 1) for point in once
    ]


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("labctl: ", "labctl:\u00a0").encode(),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: (
            text.replace(" uA", " \u00b5A").replace(" um", " \u00b5m").replace("\n", "\r\n").encode("cp1252")
        ),
        lambda text: text.replace(" ohm", " \u03a9").encode(),
        lambda text: text.replace(" ohm", " \u2126").encode("utf-16"),
    ],
    ids=["bom", "utf-16", "no-break-space", "utf-16-be", "crlf", "cp1252", "omega", "ohm-sign"],
)
def test_files_saved_by_windows_editors_give_the_same_plan(save, tmp_path):
    names = {"recipe": "cold-fet-dc", "bench": "sim-hp4145a", "map": "demo-substrate"}
    for kind, name in names.items():
        (tmp_path / f"{name}.yaml").write_bytes(save(locate(kind, name).read_text()))
    for recipe, wafer in ((names["recipe"], None), ("substrate", names["map"])):
        clean = prepare(recipe, names["bench"], wafer=wafer).plan
        local = [
            tmp_path / f"{n}.yaml" if n in names.values() else n for n in (recipe, names["bench"], wafer)
        ]
        saved = prepare(local[0], local[1], wafer=local[2]).plan
        as_written = {"bench_name": True, "subsites": {"__all__": {"recipe": {"parameters"}}}}
        assert saved.model_dump(exclude=as_written) == clean.model_dump(exclude=as_written)


def test_whole_dies_inside_the_edge_exclusion(tmp_path):
    # The corner dies of a 3 x 3 block reach 21.2 mm; the others, 15.8 mm.
    keys = {"diameter": "44 mm", "pitch": ["10 mm", "10 mm"], "centre": [5, 7]}
    assert len(read_map(wafer_map(tmp_path, **keys))[2].dies) == 9
    dies = read_map(wafer_map(tmp_path, **keys, edge_exclusion="1 mm"))[2].dies
    assert set(dies) == {(5, 7), (4, 7), (6, 7), (5, 6), (5, 8)}


def test_sampling(tmp_path):
    row = [[n, 0] for n in range(10)]
    assert read_map(wafer_map(tmp_path, dies=row, skip=[[0, 0]], sample={"every": 4}))[2].dies == (
        (1, 0),
        (5, 0),
        (9, 0),
    )
    drawn = [
        read_map(wafer_map(tmp_path, dies=row, sample={"random": 3, "seed": s}))[2].dies for s in (1, 1, 2)
    ]
    assert drawn[0] == drawn[1] != drawn[2]
    assert len(drawn[0]) == 3


@pytest.mark.parametrize(
    "text",
    [
        "col,row\n1,2\n-3,4\n",
        "Row;Note;Column\n2;a;1\n\n4;b;-3\n",
        "1\t2\n-3\t4",
        "X, Y\n1, 2\n-3, 4",
        'sep=,\nLot 7\n# edge dies\ncol,row,note\n1.0,2,"two\nlines"\n\u22123,4E+00,\n',
    ],
)
def test_a_csv_die_list(text, tmp_path):
    assert read_map(write(tmp_path, "dies.csv", text))[2].dies == ((1, 2), (-3, 4))


@pytest.mark.parametrize("cell", ["1.5", "#N/A", "", "nan"])
def test_a_bad_die_is_named_by_its_line_and_never_dropped(cell, tmp_path):
    with pytest.raises(labctl.InputError, match=r"dies\.csv, line 3.*whole number"):
        read_map(write(tmp_path, "dies.csv", f"col,row\n1,2\n{cell},3\n"))


@settings(max_examples=300)
@given(st.data())
def test_a_damaged_recipe_is_refused_or_compiled_and_never_crashes(data):
    text = locate("recipe", "small-signal").read_text()
    start = data.draw(st.integers(0, len(text)))
    stop = start + data.draw(st.integers(0, 30))
    patch = data.draw(
        st.sampled_from(["", "[", "{a: b}", "[]", "{}", ": ", "\n", "null", "*x", "-", "0", "\x01", "$"])
    )
    try:
        recipe = compiled(text[:start] + patch + text[stop:])
    except labctl.InputError as error:
        assert str(error).startswith("r.yaml, line ")
    else:
        assert recipe.steps
