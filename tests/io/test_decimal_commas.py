"""A decimal comma in the title of a comma-separated file."""

import pytest

from labctl.io.reading import read_file


@pytest.mark.parametrize(
    ("title", "key", "value"),
    [
        ("Temperature: 85,0 °C", "temperature", 358.15),
        ("# T = 298,15 K", "temperature", 298.15),
        ("Temperature,85,5 °C", "temperature", 358.65),
        ("Temperature;85,5 °C", "temperature", 358.65),
        ("Chuck 85,5 °C", "temperature", 358.65),
        ("Vgs = -1,5 V", "v_gate", -1.5),
        ("Run: 3,25 °C", "temperature", 298.15),
    ],
)
def test_the_number_is_put_together_again(title, key, value, tmp_path):
    rows = "".join(f"0.{n},{n}e-3\n" for n in range(1, 9))
    (tmp_path / "curve.csv").write_text(f"{title}\nV (V),I (A)\n{rows}", encoding="utf-8")
    (block,) = read_file(tmp_path / "curve.csv").blocks
    assert [c.value for c in block.conditions if c.key == key] == [pytest.approx(value)]
