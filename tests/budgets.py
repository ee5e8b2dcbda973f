"""What every result's JSON promises about its uncertainties."""

import math

import pytest


def assert_budgeted(*results):
    """Every parameter that has a value has a finite uncertainty, which is its budget in quadrature."""
    for result in (result.to_json() for result in results):
        for holder in (result, *result["points"]):
            for name, found in holder["parameters"].items():
                if found["value"] is not None:
                    where, total = (result["method"], name, found), found["uncertainty"]
                    assert isinstance(total, float) and math.isfinite(total), where
                    assert total == pytest.approx(math.hypot(*found["budget"].values()), abs=0), where
                    assert found["budget"]["fit"] == (found["stderr"] or 0.0), where
