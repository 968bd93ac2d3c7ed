"""The files of SAS and SPSS, in which only a column's format tells that it holds times."""

import codecs
import math
import re
import warnings
from decimal import ROUND_UP, Context
from typing import Any

import pandas as pd

from bayes_jmcm.errors import FileError
from bayes_jmcm.io.packed import Source
from bayes_jmcm.io.stored import DAY, Column, dates, durations, recoded, require

_READERS = {
    ".sav": "read_sav",
    ".zsav": "read_sav",
    ".sas7bdat": "read_sas7bdat",
    ".xpt": "read_xport",
}
SUFFIXES = tuple(_READERS)

# Names of formats, from each program's reference manual.
_SPSS_DATE = r"[AEJS]?DATE|QYR|MOYR|WKYR|DATETIME|YMDHMS"
_SPSS_DURATION = r"[DM]?TIME"
_SAS_DURATION = r"TIME|TIMEAMPM|TOD|HHMM|HOUR|MMSS|NLTIME|NLTIMAP|([BE]|IS)8601(TM|TZ|LZ)"
_SAS_DATETIME = (
    r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|NLDATM[A-Z]*|EURDFDT"
    r"|([BE]|IS)8601(DT|DN|DZ|DX|LX)"
)
_SAS_DATE = (
    r"DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|MONYY|YYMON|JULIAN|(WEEK|WORD)DAT[EX]"
    r"|WEEK[UVW]|NLDATE[A-Z]*|EURDF(DD|DE|MY|WDX|WKX)|([BE]|IS)8601DA"
)


def read_sas_or_spss(source: Source, encoding: str | None) -> list[Column]:
    """The columns of a sav, zsav, sas7bdat or xpt file."""
    spss = source.suffix.endswith("sav")
    library = require("pyreadstat", "spss" if spss else "sas")
    if source.suffix == ".xpt":
        _check_transport(source)
    read = getattr(library, _READERS[source.suffix])
    try:
        iconv_name = encoding and codecs.lookup(encoding).name.replace("_", "-")
        return _columns(read, source, iconv_name, spss)
    except (UnicodeError, library.ReadstatError) as error:
        if not isinstance(error, UnicodeError) and not re.search("encoding|character", str(error)):
            raise
    return recoded(_columns(read, source, "ISO-8859-1", spss), encoding, source.name)


def _check_transport(source: Source) -> None:
    """Refuse what would be read with no complaint, since the format has no count of its rows."""
    if len(source.content) % 80:
        raise FileError(f"{source.name} is cut short, or is not a SAS transport file.")
    if source.content.count(b"HEADER RECORD*******MEMB") > 1:
        raise FileError(f"{source.name} holds several data sets. Export the one that you need.")


def _columns(read: Any, source: Source, encoding: str | None, spss: bool) -> list[Column]:
    with warnings.catch_warnings(action="ignore"):
        _, about = read(source.stream(), encoding=encoding, metadataonly=True)
        source.check_size((about.number_rows or 0) * sum(about.variable_storage_width.values()))
        # The library's own conversion would take 26 hours for 2 o'clock.
        frame, about = read(source.stream(), encoding=encoding, disable_datetime_conversion=True)
    columns = []
    for name, values in frame.items():
        if values.dtype.kind == "f":
            shown_as = (about.original_variable_types[name] or "").upper().rstrip("0123456789.")
            width = about.variable_storage_width[name]
            values = (
                _spss_values(values, shown_as) if spss else _sas_values(values, shown_as, width)
            )
        repeated = re.fullmatch(r"(.+)_duplicated\d+", name)  # the library's name for a second one
        own_name = repeated[1] if repeated and repeated[1] in frame else name
        columns.append(Column(own_name, values, about.variable_value_labels.get(name, {})))
    return columns


def _spss_values(values: pd.Series, shown_as: str) -> pd.Series:
    if re.fullmatch(_SPSS_DATE, shown_as):
        return dates(values, "1582-10-14")
    return durations(values) if re.fullmatch(_SPSS_DURATION, shown_as) else values


def _sas_values(values: pd.Series, shown_as: str, width: int) -> pd.Series:
    if re.fullmatch(_SAS_DURATION, shown_as):
        return durations(values)
    if re.fullmatch(_SAS_DATETIME, shown_as):
        return dates(values, "1960-01-01")
    if re.fullmatch(_SAS_DATE, shown_as):
        return dates(values * DAY, "1960-01-01")
    if 2 < width < 8:
        return values.map({value: _before_cutting(value, width) for value in values.unique()})
    return values


def _before_cutting(value: float, width: int) -> float:
    """The shortest decimal that SAS would cut to this number, in a column of `width` bytes."""
    if not math.isfinite(value) or value.is_integer():
        return value
    # Of a double's 53 significant bits, each byte that is cut takes 8.
    step = math.ulp(value) * 256 ** (8 - width)
    roundings = (Context(digits, ROUND_UP).create_decimal(value) for digits in range(1, 16))
    return next((float(each) for each in roundings if abs(float(each) - value) < step), value)
