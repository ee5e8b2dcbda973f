"""A test executive that is in charge of the prober, and holds the bench open through the Python API."""

import labctl

ROUTE = [(0, 0), (1, 0), (1, 3), (-1, -1)]


def touch_down(col: int, row: int) -> None:
    """Your prober's separate, step and contact go here. A simulated bench follows `measure` by itself."""
    print(f"probing {col},{row}")


with labctl.Session("cold-fet-dc", "sim-b2900", wafer="demo-wafer", out="api-wafer") as session:
    for col, row in ROUTE:
        touch_down(col, row)
        outcome = session.measure(col, row)  # every output is off again when this returns
        if outcome.bin in ("open", "bad-contact"):
            touch_down(col, row)
            outcome = session.measure(col, row)
        if outcome.results:
            print(f"  {outcome.bin}: Rs = {outcome.results[0].parameters['Rs'].value:.3f} ohm")
        else:
            print(f"  {outcome.bin}: {outcome.reason}")
