"""The HP 4145's command syntax: which commands each page has, and the arguments that they take."""

import re

from .hp4145_analog import BadSyntax

PAGE = re.compile(r"(DE|SS|SM|MD|US)(?:[ ,]+|$)")
_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:E[+-]?\d{1,2})?")
_NAME = re.compile(r"'[A-Z][A-Z0-9]{0,5}'")

# The argument lists that each command takes on each page: i integer, n number, q quoted name.
_ANY_PAGE = {"IT": "i", "CA": "i", "DR": "i", "BC": "", "SF": "", "ID": "", "DO": "q"}
_SYNTAX = {
    "menu": {},
    "DE": {"CH": "i|iqqii", "VS": "i|iqi", "VM": "i|iq"},
    "SS": {
        **dict.fromkeys(("VR", "IR"), "innnn?"),
        **dict.fromkeys(("VP", "IP"), "nnin"),
        **dict.fromkeys(("VC", "IC"), "inn"),
        **dict.fromkeys(("HT", "DT", "RT", "FS"), "n"),
        "SC": "in",
    },
    "SM": {
        **dict.fromkeys(("XN", "YA", "YB"), "qinn"),
        **{"DM": "i", "LI": "q{1,6}", "XT": "nn", "MX": "q", "WT": "n", "IN": "n", "NR": "i"},
    },
    "MD": {"ME": "i"},
    "US": {"DV": "i|iinn", "DI": "iinn", "DS": "in", "TI": "i", "TV": "i"},
}


def arguments_of(command: str, page: str) -> list[int | float | str]:
    """Raises BadSyntax unless the page has this command, with arguments of these kinds."""
    code, text = command[:2], command[2:]
    syntax = _SYNTAX[page].get(code, _ANY_PAGE.get(code))
    if syntax is None:
        raise BadSyntax
    kinds = ""
    values: list[int | float | str] = []
    for field in (field.lstrip(" ") for field in text.split(",")) if text else ():
        if _NAME.fullmatch(field):
            kinds += "q"
            values.append(field[1:-1])
        elif _NUMBER.fullmatch(field) and len(field) <= 12:
            kinds += "i" if field.isdigit() else "n"
            values.append(int(field) if field.isdigit() else float(field))
        else:
            raise BadSyntax
    if not re.fullmatch(syntax.replace("n", "[in]"), kinds):
        raise BadSyntax
    return values
