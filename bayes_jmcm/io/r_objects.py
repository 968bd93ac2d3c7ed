"""The objects in an R file, as rdata parses them.

rdata would also convert them, but all at once, so that one function or list spoils the file.
"""

import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from rdata.parser import DEFAULT_ALTREP_MAP, CharFlags, RData, RObject, RObjectType, parse_data
from rdata.parser._parser import parse_r_object_info
from rdata.parser._xdr import ParserXDR

from bayes_jmcm.errors import FileError
from bayes_jmcm.io.packed import Source

# R's codes for types, from its serialize.c.
_RAW, _WEAK_REFERENCE, _PACKAGE, _BASE_NAMESPACE, _UNBOUND = 24, 23, 248, 250, 252
_PARTS_OF_BYTECODE = {2, 6, 21, 239, 240, 243, 244}


def parse(source: Source) -> RData:
    """All that the file holds."""
    compact = dict(DEFAULT_ALTREP_MAP) | {
        b"compact_intseq": _sequence,
        b"compact_realseq": _sequence,
        b"deferred_string": _numbers_as_text,
        b"wrap_list": DEFAULT_ALTREP_MAP[b"wrap_real"],
    }
    try:
        with warnings.catch_warnings(action="ignore"):
            if usual := re.match(rb"(RDX[23]\n)?X\n", source.content):
                rest = memoryview(source.content)[usual.end() :]
                return _Parser(
                    rest, expand_altrep=True, altrep_constructor_dict=compact
                ).parse_all()
            return parse_data(source.content, altrep_constructor_dict=compact)
    except (RuntimeError, LookupError, ValueError, AssertionError) as error:
        raise FileError(
            f"{source.name} is damaged, or holds an R object that cannot be read ({error}). In R, "
            "save only the data frame, with saveRDS."
        ) from error


class _Parser(ParserXDR):
    """rdata's parser, taught to step over what else a workspace holds, such as a fitted glm.

    That class is not public, so the package takes only the minor release that was tested.
    """

    def parse_R_object(
        self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: Any = None
    ) -> RObject:
        if info_int in _PARTS_OF_BYTECODE:
            return super().parse_R_object(reference_list, bytecode_rep_list, info_int)
        start, flags = self.file.tell(), self.parse_int()
        kind = flags & 0xFF
        if kind not in (_RAW, _WEAK_REFERENCE, _PACKAGE, _BASE_NAMESPACE, _UNBOUND):
            self.file.seek(start)
            return super().parse_R_object(reference_list)
        skipped = RObject(parse_r_object_info(flags - kind + _RAW), None, None)
        if kind == _RAW:
            self.parse_string(self.parse_int())
        if kind == _PACKAGE:
            self.parse_int()  # always 0
            self._parse_vector_value(reference_list)
        if kind in (_WEAK_REFERENCE, _PACKAGE):  # later objects can refer to these by number
            reference_list.append(skipped)
        if skipped.info.attributes:
            skipped.attributes = self.parse_R_object(reference_list)
        return skipped


def named_items(pairs: RObject | None) -> Iterator[tuple[RObject, RObject]]:
    """The name and the value of each item in a pairlist, such as a workspace."""
    while pairs is not None and pairs.info.type is RObjectType.LIST and pairs.tag is not None:
        symbol = pairs.tag.referenced_object or pairs.tag
        value, pairs = pairs.value
        yield symbol.value, value


def attributes(item: RObject) -> dict[str, RObject]:
    """An object's attributes, by name."""
    return {name.value.decode("latin-1"): value for name, value in named_items(item.attributes)}


def words(item: RObject | None) -> list[str]:
    """An attribute that holds R's own words, such as classes or units."""
    is_text = item is not None and item.info.type is RObjectType.STR
    return (
        [(each.value or b"").decode("latin-1") for each in item.value] if item and is_text else []
    )


def text_bytes(string: RObject, native: str | None) -> bytes | None:
    """One string, in UTF-8 if it or the file tells its encoding, and otherwise as it is stored."""
    if string.value is None or string.info.gp & (CharFlags.UTF8 | CharFlags.ASCII):
        return string.value
    stated = "cp1252" if string.info.gp & CharFlags.LATIN1 else native  # R's "latin1" is Windows'
    try:
        return string.value.decode(stated).encode() if stated else string.value
    except (UnicodeError, LookupError):
        return string.value


def _sequence(state: RObject) -> tuple[Any, range]:
    """A run such as 10:1. rdata's own loses the end of a falling one, and spells out a long one."""
    count, start, step = map(int, state.value)
    return replace(state.info, type=RObjectType.INT), range(start, start + count * step, step)


def _numbers_as_text(state: RObject) -> tuple[Any, list[RObject]]:
    """The result of as.character. rdata's own writes a missing number as text."""
    numbers = state.value[0].value
    absent = np.ma.getmaskarray(np.ma.masked_where(np.isnan(numbers), numbers))
    info = replace(state.info, type=RObjectType.CHAR, gp=CharFlags.ASCII)
    return replace(info, type=RObjectType.STR, gp=0), [
        RObject(info, None if missing else f"{number:.15g}".encode(), None)
        for number, missing in zip(numbers, absent, strict=True)
    ]
