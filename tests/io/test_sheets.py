import datetime as dt
import zipfile
from typing import NamedTuple

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt

import bayes_jmcm as bj


class Shown(NamedTuple):
    """A number with Excel's format for it, and the same cell in OpenDocument's terms."""

    number: float
    excel: str
    ods: str


def write_xlsx(path, rows):
    book = openpyxl.Workbook()
    for i, row in enumerate(rows, start=1):
        for j, value in enumerate(row, start=1):
            cell = book.active.cell(i, j, value.number if isinstance(value, Shown) else value)
            cell.number_format = getattr(value, "excel", "General")
    book.save(path)


def write_xls(path, rows):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Sheet")
    for i, row in enumerate(rows):
        for j, value in enumerate(row):
            if isinstance(value, Shown):
                sheet.write(i, j, value.number, xlwt.easyxf(num_format_str=value.excel))
            elif value == "#REF!":
                sheet.row(i).set_cell_error(j, value)
            else:
                sheet.write(i, j, value)
    book.save(path)


def ods_cell(value):
    if isinstance(value, Shown):
        kind, stored = value.ods.split()
        about = f'office:value-type="{kind}" office:{kind}-value="{stored}"'
    elif isinstance(value, bool):
        about = f'office:value-type="boolean" office:boolean-value="{str(value).lower()}"'
    elif not isinstance(value, str):
        about = "" if value is None else f'office:value-type="float" office:value="{value}"'
    elif value == "#REF!":  # as LibreOffice writes a failed formula
        about = 'table:formula="of:=[.#REF!]" office:value-type="float" office:value="0"'
        about += ' calcext:value-type="error"'
    elif value.startswith("="):
        about, value = f'table:formula="of:{value}"', None
    else:
        about = 'office:value-type="string"'
    text = f"<text:p>{value}</text:p>" if isinstance(value, str) else ""
    return f"<table:table-cell {about}>{text}</table:table-cell>"


def write_ods(path, rows):
    body = "".join(f"<table:table-row>{''.join(map(ods_cell, r))}</table:table-row>" for r in rows)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="Sheet">{body}</table:table>')


WRITERS = {"xlsx": write_xlsx, "xls": write_xls, "ods": write_ods}
every_format = pytest.mark.parametrize("suffix", WRITERS)


@pytest.fixture
def write(tmp_path):
    def write(suffix, columns):
        rows = [["A title"], [None], list(columns), *zip(*columns.values(), strict=True)]
        WRITERS[suffix](tmp_path / f"a.{suffix}", rows)
        return tmp_path / f"a.{suffix}"

    return write


@every_format
def test_each_kind_of_cell_is_read(write, suffix):
    day = Shown(45322, "dd/mm/yyyy", "date 2024-01-31")
    moment = Shown(45322.25, "h:mm", "date 2024-01-31T06:00:00")
    columns = {"n": [7, None], "é": [" größe", "b"], "ok": [True, False], "when": [day, moment]}
    table = bj.read_table(write(suffix, columns), sheet="sheet")
    expected = {
        "n": [7, np.nan],
        "é": ["größe", "b"],
        "ok": ["True", "False"],
        "when": [dt.datetime(2024, 1, 31), dt.datetime(2024, 1, 31, 6)],
    }
    pd.testing.assert_frame_equal(table, pd.DataFrame(expected))


@every_format
@pytest.mark.parametrize("shown_as", ["[h]:mm", "h:mm", "[$-F400]h:mm:ss AM/PM", "[m]"])
def test_durations_do_not_wrap_at_a_day(write, visits, suffix, shown_as):
    hours = [-1, 0, 6, 24, 26, 1500]
    spans = [Shown(h / 24, shown_as, f"time {'-' * (h < 0)}PT{abs(h):02}H00M00S") for h in hours]
    table = bj.read_table(write(suffix, visits | {"t": spans}))
    assert (pd.to_timedelta(table["t"]) / pd.Timedelta(hours=1)).tolist() == hours
    model = bj.Model("y ~ 1", table, subject="id", time="t", time_unit="hours")
    assert model.design.table.times == pytest.approx(hours)


@every_format
@pytest.mark.parametrize("decimal", [None, ","])
def test_a_stored_number_is_not_read_by_a_decimal_mark(write, suffix, decimal):
    columns = {"x": [1.234, -2.5e-7, 12.345], "mixed": [1.234, "2,5", "3,25"], "k": [1.5, "a", "b"]}
    table = bj.read_table(write(suffix, columns), decimal=decimal)
    assert table.to_dict("list") == columns | {"mixed": [1.234, 2.5, 3.25], "k": ["1.5", "a", "b"]}


@every_format
def test_an_error_is_neither_a_label_nor_a_number(write, visits, refused_on_use, suffix):
    path = write(suffix, visits | {"x": [*"aaabb", "#REF!"]})
    refused_on_use(path, "x", "the error #REF! in row")
    assert bj.read_table(path, na_values=["#REF!"])["x"].isna().sum() == 1
    with pytest.raises(bj.JmcmError, match="'x' has '#REF!' in row 9"):
        bj.read_table(write(suffix, visits | {"x": [*range(5), "#REF!"]}))


@pytest.mark.parametrize("suffix", ["xlsx", "ods"])
@pytest.mark.parametrize("cells", [["=1+1"] * 6, [1, 2, 3, 4, 5, "=1+1"]])
def test_a_formula_with_no_value_is_not_missing(write, visits, refused_on_use, suffix, cells):
    path = write(suffix, visits | {"x": cells})
    refused_on_use(path, "x", "a formula with no stored value")
    with pytest.raises(bj.JmcmError, match="'x' has a formula with no stored value"):
        bj.read_table(path, only={"x": 1})


def store_results(path, results):
    """Give an xlsx's formulas the results that another program would have stored."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    for result in results:
        kind, sheet = ' t="str"' * isinstance(result, str), parts["xl/worksheets/sheet1.xml"]
        parts["xl/worksheets/sheet1.xml"] = sheet.replace(
            "><f>1+1</f><v />", f"{kind}><f>1+1</f><v>{result}</v>", 1
        )
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return path


def test_a_formula_is_read_as_its_stored_value(write, visits):
    path = store_results(write("xlsx", visits | {"x": ["=1+1"] * 6}), [0, 2.5, "", 1, 1, 1])
    np.testing.assert_array_equal(bj.read_table(path)["x"], [0, 2.5, np.nan, 1, 1, 1])


def test_the_zeros_of_a_writer_that_cannot_calculate_are_refused(write, visits, refused_on_use):
    path = store_results(write("xlsx", visits | {"x": ["=1+1"] * 6}), [0] * 6)
    refused_on_use(path, "x", "a formula with no stored value")


def test_a_web_page_under_a_workbook_s_name_is_refused(tmp_path):
    (tmp_path / "a.xls").write_text(pd.DataFrame({"x": [1]}).to_html())
    with pytest.raises(bj.JmcmError, match="web page"):
        bj.read_table(tmp_path / "a.xls")
