"""Workbooks: each cell of an xlsx, xls or ods sheet, as text."""

import datetime as dt
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from itertools import chain
from typing import Any

from bayes_jmcm.data.columns import label
from bayes_jmcm.errors import FileError
from bayes_jmcm.io.cells import NO_VALUE, StoredNumber
from bayes_jmcm.io.delimited import Row
from bayes_jmcm.io.packed import ZIP, Source
from bayes_jmcm.io.stored import choose

type Sheets = dict[str, Callable[[], Iterable[list[str]]]]  # by name, a way to get its rows

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_MOST_DAYS = 10_000  # a larger number that is shown as a time of day is a date and a time
_ODS_FORMULA = re.compile(rb'<table:table-cell(?=[^<>]*table:formula=)(?:\s+[\w:.-]+="[^"]*")*')
_ODS_DURATION = re.compile(r"(-?)P(?:(\d+)D)?T(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?")


def is_workbook(source: Source) -> bool:
    """Whether the content is a workbook, whatever the file's name says."""
    return source.content.startswith((ZIP, _OLD_EXCEL))


def read_sheet(source: Source, name: str | None, encoding: str | None) -> list[Row]:
    """The rows of the sheet that is named, or else of the first with a table."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles that it drops
        if source.content.startswith(_OLD_EXCEL):
            sheets = _xls_sheets(source, encoding)
        else:
            archive = zipfile.ZipFile(source.stream())
            is_ods = "content.xml" in archive.namelist()
            sheets = _ods_sheets(archive) if is_ods else _xlsx_sheets(source, archive)
        tables = {  # a cover note is not a table
            title: rows
            for title, rows in sheets.items()
            if title == name or any(len(row) - row.count("") > 1 for row in rows())
        }
        rows = list(choose(tables, name, source.name, "sheets")())
    width = max(map(len, rows), default=0)
    return [
        (line, [*map(_stripped, row), *[""] * (width - len(row))])
        for line, row in enumerate(rows, start=1)
    ]


def _stripped(cell: str) -> str:
    return cell if isinstance(cell, StoredNumber) else cell.strip()  # which would make it a str


def _shown(value: Any, number_format: str = "") -> str:
    if isinstance(value, dt.datetime):
        return value.isoformat(sep=" ").removesuffix(" 00:00:00")
    if isinstance(value, int | float) and not isinstance(value, bool):
        if not float(value).is_integer():
            return StoredNumber(value)
        if re.fullmatch("00+", number_format):
            return label(value).zfill(len(number_format))  # an id that is shown as 007
    return "" if value is None else label(value)


def _is_duration(days: float, number_format: str) -> bool:
    """Whether a cell's time is a span: Excel shows 26 hours as 2:00 unless it is told otherwise."""
    codes = re.sub(r'"[^"]*"|\[(?![hms]+\])[^\]]*\]|\\.', "", number_format.lower())
    clock_only = re.search(r"[hs]|\[m", codes) and not re.search("[dy]", codes)
    return bool(clock_only) and not 0 <= days < 1 and days < _MOST_DAYS


def _span(days: float) -> dt.timedelta:
    return dt.timedelta(milliseconds=round(days * 86_400_000))


def _xlsx_sheets(source: Source, archive: zipfile.ZipFile) -> Sheets:
    import openpyxl
    from openpyxl.utils.datetime import to_excel
    from openpyxl.utils.escape import unescape

    if "xl/workbook.bin" in archive.namelist():
        raise FileError(f"{source.name} is a binary workbook. Save it as xlsx or CSV.")
    # openpyxl gives a cell's formula or its value, but not both.
    typed, computed = (
        openpyxl.load_workbook(source.stream(), read_only=True, data_only=values)
        for values in (False, True)
    )
    # Programs that cannot calculate store 0 for each formula, and ask Excel to do it on opening.
    settings = b"".join(archive.read(n) for n in archive.namelist() if n.endswith("workbook.xml"))
    uncalculated = re.search(rb'fullCalcOnLoad="(1|true)"', settings)

    def cells(book: Any, title: str) -> Iterator[Any]:
        book[title].reset_dimensions()  # the stated ones may be wrong
        return book[title].iter_rows()

    def shown(cell: Any) -> str:
        value, number_format = cell.value, cell.number_format or ""
        if isinstance(value, dt.datetime):
            days = to_excel(value, typed.epoch)
            value = _span(days) if _is_duration(days, number_format) else value
        return _shown(unescape(value) if isinstance(value, str) else value, number_format)

    @cache
    def results(title: str) -> dict[str, str]:
        """What each formula gave, by its cell's address."""
        pairs = zip(*(chain.from_iterable(cells(b, title)) for b in (typed, computed)), strict=True)
        stored = [value for cell, value in pairs if cell.data_type == "f"]
        if uncalculated and all(cell.value in (None, 0, dt.time(), _span(0)) for cell in stored):
            return {}
        # A result of "" has no value either, but it has the type of text.
        known = (cell for cell in stored if cell.value is not None or cell.data_type == "str")
        return {cell.coordinate: shown(cell) for cell in known}

    def rows(title: str) -> Iterator[list[str]]:
        for row in cells(typed, title):
            yield [
                results(title).get(c.coordinate, NO_VALUE) if c.data_type == "f" else shown(c)
                for c in row
            ]

    return {sheet.title: partial(rows, sheet.title) for sheet in typed.worksheets}


def _xls_sheets(source: Source, encoding: str | None) -> Sheets:
    import xlrd

    try:
        book = xlrd.open_workbook(
            file_contents=source.content,
            formatting_info=True,
            ragged_rows=True,
            encoding_override=encoding,
            logfile=io.StringIO(),
        )
    except (xlrd.XLRDError, xlrd.compdoc.CompDocError) as error:
        raise FileError(
            f"{source.name} is protected, damaged or not a workbook ({error}). Save it as plain "
            "xlsx or CSV."
        ) from error

    def shown(cell: Any) -> str:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return str(bool(cell.value))
        if cell.ctype not in (xlrd.XL_CELL_NUMBER, xlrd.XL_CELL_DATE):
            return cell.value
        number_format = book.format_map[book.xf_list[cell.xf_index].format_key].format_str or ""
        if cell.ctype == xlrd.XL_CELL_NUMBER and not re.match(r"(?i)\[[hms]+\]", number_format):
            return _shown(cell.value, number_format)
        if 0 <= cell.value < 1 or _is_duration(cell.value, number_format):
            return _shown(_span(cell.value))
        try:
            return _shown(xlrd.xldate_as_datetime(cell.value, book.datemode))
        except OverflowError:
            return "#VALUE!"

    def rows(sheet: Any) -> Iterator[list[str]]:
        return ([shown(cell) for cell in row] for row in sheet.get_rows())

    return {sheet.name: partial(rows, sheet) for sheet in book.sheets()}


def _ods_sheets(archive: zipfile.ZipFile) -> Sheets:
    from python_calamine import CalamineWorkbook

    # calamine reads a formula that failed, or was never calculated, as 0 or as an empty cell. So
    # it is given a copy in which such cells are text.
    with zipfile.ZipFile(copy := io.BytesIO(), "w") as marked:
        for name in ("mimetype", "META-INF/manifest.xml"):
            marked.writestr(name, archive.read(name))
        marked.writestr("content.xml", _ODS_FORMULA.sub(_as_text, archive.read("content.xml")))
    book = CalamineWorkbook.from_filelike(io.BytesIO(copy.getvalue()))

    def shown(value: Any) -> str:
        if isinstance(value, str) and (found := _ODS_DURATION.fullmatch(value)) and value != "PT":
            days, hours, minutes, seconds = (float(part or 0) for part in found.groups()[1:])
            span = dt.timedelta(days=days, hours=hours, minutes=minutes, seconds=seconds)
            value = -span if found[1] else span
        return _shown(value)

    def rows(title: str) -> Iterator[list[str]]:
        values = book.get_sheet_by_name(title).to_python(skip_empty_area=False)
        return ([shown(value) for value in row] for row in values)

    return {title: partial(rows, title) for title in book.sheet_names}


def _as_text(formula: re.Match[bytes]) -> bytes:
    """The start of an ods formula's cell, changed to text if it has no result."""
    tag = formula[0]
    if b'value-type="error"' in tag:  # the cell's text is the error, such as #DIV/0!
        return (
            re.sub(rb'\s(office|calcext):[\w-]+="[^"]*"', b"", tag) + b' office:value-type="string"'
        )
    if not re.search(rb'office:([a-z]+-)?value=|office:value-type="string"', tag):
        return tag + b' office:string-value="%s"' % NO_VALUE.encode()
    return tag
