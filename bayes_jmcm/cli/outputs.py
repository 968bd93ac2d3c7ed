"""A result as text, JSON, or a folder of files."""

import json
import math
import os
import shlex
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayes_jmcm.cli import console
from bayes_jmcm.cli.options import ModelOptions, OutputOptions, TrialOptions
from bayes_jmcm.errors import FileError, ModelError, listing
from bayes_jmcm.files import check_replaceable, write_file, write_folder
from bayes_jmcm.results.base import Result
from bayes_jmcm.results.marginal.comparison import TITLES, Comparison, Question
from bayes_jmcm.specification import Specification

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayes_jmcm.selection.search import Selection

SAVED, PREDICTIONS = "result.nc", "predictions.csv"
_PICTURES = ("trajectories", "curves", "implied", "residuals", "predictive_check", "search")
_SUM_PICTURES = ("variance_parts", "random_effects", "variogram")
RESULT_FILES = [
    SAVED,
    "report.html",
    "coefficients.csv",
    "curves.csv",
    "search.csv",
    *(f"{name}.png" for name in (*_PICTURES, *_SUM_PICTURES)),
    "random_effects.csv",
    *(f"{name}.csv" for name in TITLES),
    "comparison.json",
    "comparison.png",
]


def check_folder(options: OutputOptions, names: Iterable[str], *inputs: Path | None) -> None:
    """Refuse, before the work starts, a folder in which these files cannot or may not go."""
    if options.out is None:
        return
    nearest = next(each for each in (options.out, *options.out.parents) if os.path.lexists(each))
    if not nearest.is_dir():
        raise FileError(f"--out needs a folder, but {options.out} is a file, or is inside one.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise FileError(f"You may not write to {nearest}. Choose another folder for --out.")
    found = [options.out / name for name in names if (options.out / name).exists()]
    for file in found:
        check_replaceable(file)
        if any(each is not None and each.exists() and file.samefile(each) for each in inputs):
            raise FileError(f"The results would replace the input {file}. Choose another folder.")
    if found and not options.overwrite:
        raise FileError(
            f"{options.out} already holds results ({listing((file.name for file in found), 3)}). "
            "Choose another folder, or add --overwrite."
        )


def question_of(options: TrialOptions, model: Specification) -> Question | None:
    """What --compare asks, refused before the work starts if it cannot be answered."""
    if options.compare is None:
        if options != TrialOptions():
            raise ModelError("--reference and --adjust need --compare, with the column of arms.")
        return None
    question = Question(options.compare, options.reference, options.adjust)
    question.check(model)
    return question


def deliver(
    result: Result,
    options: OutputOptions,
    search: "Selection | None" = None,
    question: Question | None = None,
) -> bool:
    """Print a result, write its folder if there is one, and say whether it converged."""
    comparison = None
    try:
        comparison = Comparison.of(result, question) if question else None
        if options.json:
            record = _record(result) | ({} if search is None else _search_record(search))
            if comparison:
                record |= _records(comparison) | {"messages": record["messages"] + comparison.notes}
            show_json(record)
        else:
            text = repr(result) if search is None else f"{_search_text(search)}\n\n{result!r}"
            console.show_summary(
                f"{text}\n\n{comparison}" if comparison else text, result.converged
            )
    finally:  # a result that cannot be printed is still kept
        if options.out is not None:
            files = _report_files(result, search, comparison)
            files |= _table_files(result, search, comparison)
            files[SAVED] = _saved(result)
            check_folder(options, RESULT_FILES)  # another run may have finished meanwhile
            write_folder(options.out, files, remove=RESULT_FILES)
            page = options.out / "report.html"
            console.note("Written", f"{page}, beside the tables, the figures and {SAVED}")
    return result.converged


def deliver_predictions(
    rows: pd.DataFrame, predictions: pd.DataFrame, options: OutputOptions
) -> None:
    """Print the rows with their predictions, and write them if there is a folder."""
    clashes = {name: f"{name}_input" for name in predictions.columns}
    table = pd.concat([rows.rename(columns=clashes), predictions], axis=1)
    if options.json:
        show_json({**predictions.attrs, "predictions": table.to_dict("records")})
    else:
        console.note(
            "Scale",
            f"{predictions.attrs['scale']}, with {100 * predictions.attrs['ci_prob']:g}% intervals",
        )
        console.show(to_csv(table).removesuffix("\n"))
    if options.out is not None:
        write_folder(options.out, {PREDICTIONS: csv_file(table)})
        console.note("Written", str(options.out / PREDICTIONS))


def write_figure(figure: "Figure", path: Path) -> None:
    """Save one figure."""
    from bayes_jmcm.results.pages import as_png

    write_file(path, as_png(figure))
    console.note("Written", str(path))


def to_csv(table: pd.DataFrame) -> str:
    """CSV in which text that a spreadsheet would run as a formula begins with an apostrophe."""

    def inert(value: Any) -> Any:
        return (
            f"'{value}"
            if isinstance(value, str) and value.lstrip().startswith(tuple("=+-@"))
            else value
        )

    return (
        table.astype(object)
        .map(inert)
        .rename(columns=inert)
        .to_csv(index=False, lineterminator="\n")
    )


def csv_file(table: pd.DataFrame) -> bytes:
    """The contents of a CSV file."""
    text = to_csv(table)
    # Without the mark, Excel takes UTF-8 for the local code page.
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def command_line() -> str:
    """The command as it was typed. A page is for sending on, so files lose their folders."""
    words = [
        Path(word).name if "/" in word and os.path.lexists(word) else word for word in sys.argv[1:]
    ]
    return shlex.join(["bayes-jmcm", *words])


def _report_files(
    result: Result, search: "Selection | None", comparison: Comparison | None
) -> dict[str, bytes]:
    """The name and the contents of the page and of each figure."""
    from bayes_jmcm.results import pages, report

    pictures = list(report.pictures(result, comparison))
    files = {f"{picture.name}.png": picture.png for picture in pictures}
    files["report.html"] = report.render(result, pictures, command_line(), comparison).encode()
    if search is not None:
        files["search.png"] = pages.as_png(search.plot())
    return files


def _table_files(
    result: Result, search: "Selection | None", comparison: Comparison | None
) -> dict[str, bytes]:
    """The name and the contents of each table."""
    files = {
        "coefficients.csv": csv_file(result.summary().reset_index()),
        "curves.csv": csv_file(result.curves()),
    }
    if result.model.random is not None and result.se.notna().any():
        effects = result.random_effects(errors=True).reset_index(allow_duplicates=True)
        files["random_effects.csv"] = csv_file(effects)
    if search is not None:
        files["search.csv"] = csv_file(search.table)
    if comparison is not None:
        files |= {f"{name}.csv": csv_file(table) for name, table in comparison.tables.items()}
        record = _records(comparison) | {"messages": comparison.notes}
        files["comparison.json"] = f"{_as_json(record)}\n".encode()
    return files


def _saved(result: Result) -> bytes:
    """The saved result. It is made last, so that its imports add nothing to the peak of memory."""
    from bayes_jmcm.results import storage

    return storage.as_bytes(result)


def _search_text(search: "Selection") -> str:
    """A search in words. The best covariance is given as flags, in place of its Python call."""
    call = getattr(search, "call", None)
    return repr(search).replace(call, _flags(search.best.model)) if call else repr(search)


def _search_record(search: "Selection") -> dict[str, Any]:
    call = getattr(search, "call", None)
    best = {"call": call, "flags": _flags(search.best.model)} if call else {}
    return {"table": search.table.to_dict("records")} | best


def _flags(model: Specification) -> str:
    """The flags that give `fit` or `sample` this model's degrees, groups and covariance."""
    words = ["--decomposition", model.decomposition.name]
    degrees = model.degrees if isinstance(model.degrees, dict) else {None: model.degrees}
    for group, triple in degrees.items():
        numbers = ",".join(map(str, triple))
        words += ["--degrees", numbers if group is None else f"{group}={numbers}"]
    for name in ("variance", "dependence", "random", "noise", "gaps"):
        if (value := getattr(model.settings, name)) != getattr(ModelOptions, name):
            words += [f"--{name}", value]
    for part, column in model.by.items():
        words += ["--by", f"{part}={column}"]
    return shlex.join(words)


def _records(comparison: Comparison) -> dict[str, Any]:
    return {name: table.to_dict("records") for name, table in comparison.tables.items()}


def _record(result: Result) -> dict[str, Any]:
    model, summary = result.model, result.summary()
    record = {
        name: getattr(model, name)
        for name in ("formula", "degrees", "family", "link", "n_subjects", "n_obs")
    }
    record |= {name: getattr(model, name) for name in ("gaps", "random", "noise")}
    record |= {"decomposition": model.decomposition.name, "converged": result.converged}
    fit = getattr(result, "fit", result)
    for name in ("method", "loglik", "bic", "aic", "full_loglik", "full_bic", "total_bic"):
        record[name] = getattr(fit, name, "nuts" if name == "method" else None)
    record["se_type"] = getattr(result, "se_type", None)
    record |= {
        name: getattr(result, name)
        for name in ("random_seed", "divergences", "n_failed")
        if hasattr(result, name)
    }
    for column, values in summary.items():
        key = "params" if column == "estimate" else str(column)
        record[key] = {part: values[part].to_dict() for part in model.coefficients.terms}
    return record | {"messages": [*model.design.notes, *result._verdicts()]}


def show_json(record: dict[str, Any]) -> None:
    console.show(_as_json(record))


def _as_json(record: dict[str, Any]) -> str:
    def valid(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: valid(each) for key, each in value.items()}
        if isinstance(value, list):
            return [valid(each) for each in value]
        return (
            None
            if value is pd.NA
            or value is pd.NaT
            or (isinstance(value, float) and not math.isfinite(value))
            else value
        )

    return json.dumps(valid(record), indent=2, allow_nan=False, default=str)
