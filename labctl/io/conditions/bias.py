"""The bias of a network, from a file's variables, comments or name."""

import re
from collections.abc import Mapping, Sequence

from ...data.results import Notice
from ...units import NUMBER, format_quantity
from ..contents import note
from ..headings import bias_key
from ..numbers import quantity
from ..text import tidy
from ..touchstone_out import BIAS_TAG
from .labels import BIPOLAR, in_comment

_OWN = re.compile(rf"{BIAS_TAG} (\S+) = ({NUMBER})")
# In names, 'm' or 'n' may stand for the minus sign, and 'p' or the unit for the decimal point.
_VALUE = r"(?P<sign>[+-]|minus|neg|[mnp](?=\d))?(?P<number>\d+(?:[.,p]\d+)?(?:e-\d+)?|\.\d+)"
_IN_NAME = re.compile(
    rf"(?:(?<![a-z])|(?<=\d[va])|(?<=\d[mun][va]))(?P<name>[vi](?:gs|ds|g|d))[ _=]{{0,3}}{_VALUE}"
    r"(?:v(?P<fraction>\d+)|[ _]?(?P<unit>[munp]?[va])(?![a-z])|(?P<joined>[munp]?[va])(?=[vi][gd]))?",
    re.IGNORECASE,
)
_ALONE = re.compile(
    rf"(?:(?<![a-z\d.,])|(?<![a-z\d.,][mnp])(?<=[a-z])(?=[\d+-]))"
    rf"{_VALUE} ?(?P<unit>[munp]?[va])(?P<fraction>\d*)(?![a-z])",
    re.IGNORECASE,
)


def from_variables(variables: Mapping[str, float], ports: int, notes: list[Notice]) -> dict[str, float]:
    """Gate, drain and source quantities get their usual keys; the rest keep the file's names."""
    keys = {name: bias_key(name) for name in variables}
    if ports == 2 and not any(keys.values()):
        keys = {name: bias_key(name.replace("1", "g").replace("2", "d")) for name in variables}
        if any(keys.values()):
            note(notes, "assumption", "The bias on port 1 is taken as the gate's, on port 2 as the drain's.")
    bias: dict[str, float] = {}
    for name, value in variables.items():
        key = keys[name]
        bias[key if key and key not in bias else name] = value
    return bias


def from_comments(comments: Sequence[str], notes: list[Notice]) -> dict[str, float]:
    if own := {match[1]: float(match[2]) for match in map(_OWN.match, comments) if match}:
        return own
    found: dict[str, set[float]] = {}
    for comment in dict.fromkeys(comments):
        for condition in in_comment(comment):
            if _unit(condition.key):
                found.setdefault(condition.key, set()).add(condition.value)
    for key in [key for key, values in found.items() if len(values) > 1]:
        note(notes, "skipped", f"The comments give several values of {key}, so none is used.")
        del found[key]
    return {key: values.pop() for key, values in found.items()}


def from_name(stem: str) -> dict[str, float]:
    """The bias in a name such as 'vgs-2.50_vds08.00', 'Vg=-2V Vd=5V', 'vgm2p5_vd5' and 'Ig5mA'."""
    bias = {}
    for match in _IN_NAME.finditer(tidy(stem)):
        key, unit = bias_key(match["name"]), match["unit"] or match["joined"] or ""
        value = _value(match, unit)
        # Without a unit, 'vd1' or 'ig2' is as likely a label as a bias.
        sure = unit or match["fraction"] or len(_IN_NAME.findall(stem)) > 1 or not match["number"].isdigit()
        if key and value and (sure or match["sign"]) and (value[1] or "V") == _unit(key):
            bias[key] = value[0]
    return bias


def alone_in_name(stem: str, unit: str) -> float | None:
    """The only unnamed voltage or current in a name such as 'forward_5mA' or 'rf_2p5V'."""
    found = []
    for match in _ALONE.finditer(_IN_NAME.sub("_", tidy(stem))):
        value = _value(match, match["unit"])
        # Whole amperes, as in 'die_3A', are a label.
        if value and value[1] == unit and (unit == "V" or abs(value[0]) < 1):
            # A forward current is positive, so a hyphen before it is only a hyphen.
            found.append(abs(value[0]) if unit == "A" else value[0])
    return found[0] if len(found) == 1 else None


def _value(match: re.Match[str], unit: str) -> tuple[float, str] | None:
    sign = "-" if (match["sign"] or "+").lower() not in "+p" else ""
    fraction = f".{match['fraction']}" if match["fraction"] else ""
    return quantity(sign + match["number"].lower().replace("p", ".") + fraction + unit)


def _unit(key: str) -> str:
    return {"v_": "V", "i_": "A"}.get(key[:2]) or BIPOLAR.get(key, "")


def describe(bias: Mapping[str, float]) -> str:
    return ", ".join(f"{key} = {format_quantity(value, _unit(key), 6)}" for key, value in bias.items())


def merge(label: str, sources: Mapping[str, Mapping[str, float]], notes: list[Notice]) -> dict[str, float]:
    """Combine the biases of `sources`, of which the first is the most trusted.

    File names hold rounded values, so only a large difference is reported as a conflict.
    """
    bias: dict[str, float] = {}
    origin: dict[str, str] = {}
    for source, values in sources.items():
        for key, value in values.items():
            kept = bias.setdefault(key, value)
            origin.setdefault(key, source)
            if abs(kept - value) > 0.05 * abs(kept) + (0.05 if _unit(key) == "V" else 1e-6):
                other = f"{source} gives {format_quantity(value, _unit(key))}"
                message = f"{label}: {describe({key: kept})} is taken from {origin[key]}, though {other}."
                note(notes, "assumption", message)
    return bias
