"""A wafer's warnings are each told once, with the sites that have them."""

from dataclasses import replace

import pytest

from labctl.data.results import Notice
from labctl.report.status_banner import merged_warnings


@pytest.fixture
def merged(wafer_run):
    def merge(*notes_by_site):
        pairs = zip(wafer_run.sites, notes_by_site, strict=False)
        sites = [replace(site, results=(), notes=tuple(notes)) for site, notes in pairs]
        return [(warning.message, warning.sites) for warning in merged_warnings(sites)]

    return merge


def test_a_shared_warning_stands_once_and_a_lone_one_names_its_die(merged):
    shared, lone = Notice("limit", "Too hot."), Notice("limit", "Too high.")
    assert merged([shared, shared], [shared, lone]) == [("Too hot.", [0, 1]), ("Die 1,0: Too high.", [1])]


def test_many_wordings_give_one_example_and_every_site(merged):
    assert merged(*([Notice("limit", f"{n} mA.")] for n in range(4))) == [
        ("The details differ by site. For example, Die 0,0: 0 mA.", [0, 1, 2, 3])
    ]


@pytest.mark.parametrize("other", [{"code": "retry"}, {"step": "hot"}, {"parameters": ("Rs",)}])
def test_another_kind_of_warning_is_not_hidden_behind_the_example(merged, other):
    notes = [[Notice("limit", f"{n} mA.")] for n in range(4)]
    notes[1].append(replace(Notice("limit", "Something else."), **other))
    assert merged(*notes)[1:] == [("Die 1,0: Something else.", [1])]
