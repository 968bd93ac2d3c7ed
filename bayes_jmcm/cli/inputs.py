"""From the command's options and files to a model."""

import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_jmcm.cli.options import FileOptions, ModelOptions, PriorOptions, given
from bayes_jmcm.data.columns import as_series, find_column, match_column
from bayes_jmcm.data.dates import look_like_dates, parse_dates
from bayes_jmcm.design.formula import parse, parse_all, split
from bayes_jmcm.design.settings import PARTS
from bayes_jmcm.errors import DataError, JmcmError, ModelError, check_choice, listing
from bayes_jmcm.inference.priors import Priors
from bayes_jmcm.io.cells import MISSING
from bayes_jmcm.io.read import MAX_BYTES, read_leniently
from bayes_jmcm.io.wide import wide_to_long
from bayes_jmcm.model import Model
from bayes_jmcm.settings import SAVED_LIMITS
from bayes_jmcm.specification import Specification

_ADDED = ("random", "noise")


def build_model(
    options: ModelOptions, reading: FileOptions, prior: PriorOptions | None = None
) -> Model:
    """Read the file and make the model. A fault in a column that it does not use is no error."""
    added = {part: text for part in _ADDED if (text := getattr(options, part)) is not None}
    by, degrees = _parse_by(options.by, [*PARTS, *added]), parse_degrees(options.degrees)
    priors = _parse_priors(prior or PriorOptions())
    data, problems = _read(options.file, reading, [options.subject])
    if options.wide:
        long = wide_to_long(
            data, subject=options.subject, time=options.time, value=_measure(options.formula)
        )
        _raise_for(problems, set(data) - set(long))
        data = long
    else:
        _refuse_if_wide(data, options)
    formulas = parse_all(options.formula, options.variance, options.dependence, list(data), {})
    parsed = list(formulas.values())
    for part, text in added.items():
        with suppress(JmcmError):  # the model says what is wrong with it
            parsed.append(parse(text, part, list(data), {}))
    used = {name for each in parsed for name in each.columns if name not in each.factors}
    _raise_for(problems, {*used, find_column(options.time, data, "the time")})
    origin = as_series(options.time_origin or "", "--time-origin")
    passed = ("subject", "time", "variance", "dependence", "decomposition", "family", "link")
    return Model(
        options.formula,
        data,
        degrees=degrees,
        by=by,
        priors=priors,
        schedule=parse_times(options.schedule),
        time_origin=parse_dates(origin, reading.dayfirst)[0]
        if look_like_dates(origin)
        else options.time_origin,
        **given(**{name: getattr(options, name) for name in ("max_pairs", *SAVED_LIMITS)}),
        **{name: getattr(options, name) for name in (*passed, "missing", "time_unit", "gaps")},
        **added,
    )


def _refuse_if_wide(data: pd.DataFrame, options: ModelOptions) -> None:
    """Name --wide if the time is no column, but is the wording of several numbered ones."""
    wording = re.compile(rf"(?i)(.*[\W_])?{re.escape(options.time)}[\W_]*\d+")
    visits = [name for name in data.columns if wording.fullmatch(name)]
    if len(visits) > 1 and match_column(options.time, data.columns) is None:
        raise DataError(
            f"There is no column {options.time!r} (the time). If {listing(visits, 3)} are the "
            "visits, pass --wide."
        )


def for_covariance_search(
    options: ModelOptions, reading: FileOptions, max_degrees: str | None
) -> tuple[Model, tuple[int, int]]:
    """The model whose mean is kept, and the highest degrees of the variance and of the lag."""
    found = re.fullmatch(r"\s*\(?(?:(\d+)[, ]+)?(\d+)[, ]+(\d+)\)?\s*", max_degrees or "2,3")
    if found is None or (found[1] and options.degrees):
        raise ModelError(
            "With --covariance, --max-degrees is two whole numbers, for the variance and the lag, "
            f"such as 2,3; not {max_degrees!r}. The mean's degree is the first of --degrees."
        )
    degrees = [f"{found[1]},0,0"] if found[1] else options.degrees or []
    # The search sets the lag's degree, and a process would refuse one.
    options = replace(options, degrees=[re.sub(r"\d+(?=\)?\s*$)", "0", text) for text in degrees])
    if (options.decomposition, options.dependence, options.noise) == ("hpc", "1", None):
        options.decomposition = "independent"  # it takes any visits, and has no gaps to warn of
    model = build_model(options, reading)
    if len(options.by or ()) == 1 and len(model.by) > 1:  # every part, whichever are added
        model = model.update(by=model.by["mean"])
    return model, (int(found[2]), int(found[3]))


def read_for(
    model: Specification, path: Path, reading: FileOptions, responses: bool = False
) -> pd.DataFrame:
    """New rows for a model, with its labels kept as typed."""
    frame = model.design.table.frame
    labels = [
        name
        for name in frame
        if frame[name].dtype == "category" and frame[name].cat.categories.dtype.kind == "O"
    ]
    data, problems = _read(path, reading, [model.subject, *labels])
    used = frame.columns if responses else [model.time, *model.design.covariates]
    _raise_for(problems, {match_column(name, data) for name in used})
    return data


def parse_degrees(texts: list[str] | None) -> Any:
    """ "3,2,2" as a triple, or several like "A=3,2,2" as a dict."""
    if not texts:
        return None
    found = [
        re.fullmatch(r"(?:(.+)=)?\s*\(?(\d+)[, ]+(\d+)[, ]+(\d+)\)?\s*", text) for text in texts
    ]
    triples = {each[1]: tuple(map(int, each.groups()[1:])) for each in found if each}
    if len(triples) < len(texts) or (None in triples and len(texts) > 1):
        raise ModelError(
            "Degrees are three whole numbers, such as 3,2,2, or one set for each group, such as "
            f"A=3,2,2; not {' '.join(texts)!r}."
        )
    return triples.get(None, triples)


def parse_times(text: str | None) -> list[str] | None:
    """Times between commas. The model's time axis reads them."""
    return None if text is None else text.split(",")


def _parse_by(texts: list[str] | None, parts: list[str]) -> dict[str, str]:
    by: dict[str, str] = {}
    for text in texts or ():
        part, _, column = text.partition("=")
        new = {part: column} if part in (*PARTS, *_ADDED) and column else dict.fromkeys(parts, text)
        if set(new) & set(by):
            raise ModelError(
                "Each part can have one --by column. Make one column of the combined groups."
            )
        by |= new
    return by


def _parse_only(texts: list[str] | None) -> dict[str, list[str]]:
    only: dict[str, list[str]] = {}
    for text in texts or ():
        column, equals, value = text.partition("=")
        if not equals:
            raise ModelError(f"--only takes COLUMN=VALUE, such as measure=weight, not {text!r}.")
        only.setdefault(column.strip(), []).append(value.strip())
    return only


def _parse_priors(options: PriorOptions) -> Priors:
    check_choice("--priors", options.priors, ("default", "flat", "smooth"))
    chosen: dict[str, Any] = {}
    for part in (*PARTS, *_ADDED):
        text = getattr(options, f"prior_{part}") or (options.priors if part in PARTS else "default")
        try:
            chosen[part] = float(text)
        except ValueError:
            chosen[part] = None if text == "default" else text
    return Priors(**chosen)


def _measure(formula: str) -> str:
    """The column that the response is made from."""
    found = re.search(r"`([^`]+)`|([^\W\d][\w.]*+(?: \w+)*+)(?!\s*\()", split(formula)[0])
    if found is None:
        raise ModelError("With --wide, the response names the measurement: 'weight ~ 1'.")
    return found[1] or found[2]


def _read(
    path: Path, options: FileOptions, text: list[str]
) -> tuple[pd.DataFrame, dict[str, DataError]]:
    passed = ("sheet", "header_row", "value_labels", "sep", "decimal", "encoding", "dayfirst")
    return read_leniently(
        path,
        text=[*text, *(options.text or ())],
        na_values=[*MISSING, *(options.na or ())],
        only=_parse_only(options.only),
        max_bytes=MAX_BYTES if options.max_bytes is None else options.max_bytes,
        **{name: getattr(options, name) for name in passed},
    )


def _raise_for(problems: dict[str, DataError], columns: Collection[object]) -> None:
    for name, error in problems.items():
        if name in columns:
            raise error
