"""What a run prints in the terminal."""

from labctl import Notice, Result, Site, SiteOutcome
from labctl.report.terminal import wafer_warning_lines


def test_a_wafers_summary_counts_the_methods_warnings():
    def site(col, *warnings):
        return SiteOutcome(
            Site(col, 0), None, 1, "pass", "", {}, (Result("diode", {}, warnings=warnings),), ()
        )

    poor, picked = Notice("poor-fit", "It misses."), Notice("picked", "A column.", severity="note")
    sites = [site(0, picked), site(1, poor, poor), site(2, poor)]
    assert list(wafer_warning_lines(sites)) == [
        "warning [poor-fit] from diode at 2 sites, such as die 1,0: It misses."
    ]
