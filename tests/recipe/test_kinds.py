"""Every table of step kinds lists the same kinds, and every source of energy can be made safe."""

from typing import get_args

import pytest

from labctl.api.export import _FITS_MDM
from labctl.engine.acquire import ACQUISITIONS
from labctl.instruments.prober import Prober
from labctl.instruments.rf import Generator, Vna
from labctl.instruments.smu import Smu
from labctl.instruments.source import EnergySource
from labctl.recipe.kinds import KINDS
from labctl.recipe.recipe_file import Measure
from labctl.report.sweeps import DRAWERS


@pytest.mark.parametrize("table", [KINDS, ACQUISITIONS, DRAWERS, _FITS_MDM])
def test_each_table_has_every_kind_that_a_recipe_can_name(table):
    assert set(table) == set(get_args(Measure))


def test_each_kind_has_a_module_of_the_same_name_on_both_sides():
    for name, kind in KINDS.items():
        module = name.replace("-", "_")
        assert type(kind).__module__ == f"labctl.recipe.kinds.{module}"
        assert ACQUISITIONS[name].__module__ == f"labctl.engine.acquire.{module}"


def test_rf_goes_off_before_the_bias_and_the_heater_last():
    assert Vna.shutdown_rank == Generator.shutdown_rank < Smu.shutdown_rank < Prober.shutdown_rank


@pytest.mark.parametrize("kind", [Smu, Vna, Generator, Prober])
def test_a_driver_need_not_define_make_safe(kind):
    assert issubclass(kind, EnergySource)
    assert "make_safe" not in kind.__abstractmethods__
