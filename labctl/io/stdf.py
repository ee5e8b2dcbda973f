"""Packs records of the Standard Test Data Format, version 4 (STDF V4), which yield tools read."""

import math
import struct

from ..errors import InputError

MISSING_COORDINATE = -32768
MISSING_COUNT = 2**32 - 1
LONGEST_TEXT = 255
_LARGEST_SINGLE = 3.4e38

# Each record's type, subtype and fields, in the standard's order and with its names. A field is a `struct`
# code, or "n" for text after a length byte. Optional fields at the end of a record are left out.
_RECORDS = {
    "FAR": (0, 10, "cpu_type:B stdf_ver:B"),
    "MIR": (
        1,
        10,
        "setup_t:I start_t:I stat_num:B mode_cod:c rtst_cod:c prot_cod:c burn_tim:H cmod_cod:c lot_id:n "
        "part_typ:n node_nam:n tstr_typ:n job_nam:n job_rev:n sblot_id:n oper_nam:n exec_typ:n exec_ver:n "
        "test_cod:n tst_temp:n user_txt:n",
    ),
    "MRR": (1, 20, "finish_t:I disp_cod:c usr_desc:n exc_desc:n"),
    "PCR": (1, 30, "head_num:B site_num:B part_cnt:I rtst_cnt:I abrt_cnt:I good_cnt:I func_cnt:I"),
    "HBR": (1, 40, "head_num:B site_num:B number:H count:I pass_fail:c name:n"),
    "SBR": (1, 50, "head_num:B site_num:B number:H count:I pass_fail:c name:n"),
    "WIR": (2, 10, "head_num:B site_grp:B start_t:I wafer_id:n"),
    "WRR": (
        2,
        20,
        "head_num:B site_grp:B finish_t:I part_cnt:I rtst_cnt:I abrt_cnt:I good_cnt:I func_cnt:I wafer_id:n",
    ),
    "WCR": (
        2,
        30,
        "wafr_siz:f die_ht:f die_wid:f wf_units:B wf_flat:c center_x:h center_y:h pos_x:c pos_y:c",
    ),
    "DTR": (50, 30, "text_dat:n"),
    "PIR": (5, 10, "head_num:B site_num:B"),
    "PRR": (
        5,
        20,
        "head_num:B site_num:B part_flg:B num_test:H hard_bin:H soft_bin:H x_coord:h y_coord:h test_t:I "
        "part_id:n part_txt:n",
    ),
    "TSR": (
        10,
        30,
        "head_num:B site_num:B test_typ:c test_num:I exec_cnt:I fail_cnt:I alrm_cnt:I test_nam:n",
    ),
    "PTR": (
        15,
        10,
        "test_num:I head_num:B site_num:B test_flg:B parm_flg:B result:f test_txt:n alarm_id:n opt_flag:B "
        "res_scal:b llm_scal:b hlm_scal:b lo_limit:f hi_limit:f units:n",
    ),
}
_FIELDS = {
    name: dict(field.split(":") for field in fields.split()) for name, (*_, fields) in _RECORDS.items()
}
_DEFAULTS: dict[str, float] = {"head_num": 1, "site_num": 1, "site_grp": 255, "burn_tim": 65535}


def record(kind: str, /, **values: float | str) -> bytes:
    """A field that is not given is 0, a space or empty, except that there is one head with one site."""
    assert values.keys() <= _FIELDS[kind].keys()
    body = b"".join(_field(name, code, values.get(name)) for name, code in _FIELDS[kind].items())
    return struct.pack("<HBB", len(body), *_RECORDS[kind][:2]) + body


def fits(value: float) -> bool:
    """Whether the single precision of STDF can hold the value."""
    return math.isfinite(value) and abs(value) < _LARGEST_SINGLE


def as_ascii(text: str) -> str:
    """STDF has only ASCII. Any other character is written as its escape, so 'ü' becomes '\\\\xfc'."""
    return " ".join(text.split()).encode("ascii", "backslashreplace").decode()


def _field(name: str, code: str, value: float | str | None) -> bytes:
    try:
        if code == "c":
            return str(value or " ").encode()
        if code == "n":
            text = as_ascii(str(value or "")).encode()
            return struct.pack("B", len(text)) + text
        return struct.pack(f"<{code}", _DEFAULTS.get(name, 0) if value is None else value)
    except (struct.error, OverflowError) as error:
        raise InputError(
            f"STDF's field {name.upper()} cannot hold {value!r}. Export the run as csv."
        ) from error
