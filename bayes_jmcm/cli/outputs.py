"""A result as text, JSON, or a folder of files."""

import json
import math
import shlex
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayes_jmcm.cli import console
from bayes_jmcm.cli.options import OutputOptions
from bayes_jmcm.errors import FileError, listing
from bayes_jmcm.results.base import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayes_jmcm.selection.search import Selection

SAVED, PREDICTIONS = "result.nc", "predictions.csv"
_PICTURES = ("trajectories", "curves", "implied", "residuals", "predictive_check", "search")
RESULT_FILES = [
    SAVED,
    "report.html",
    "coefficients.csv",
    "curves.csv",
    "search.csv",
    *(f"{name}.png" for name in _PICTURES),
]


def check_folder(options: OutputOptions, names: Iterable[str]) -> None:
    """Refuse, before the work starts, a folder that holds earlier results."""
    if options.out is None:
        return
    if any(each.is_file() for each in (options.out, *options.out.parents)):
        raise FileError(f"--out needs a folder, but {options.out} is a file, or is inside one.")
    if not options.overwrite and (
        found := [name for name in names if (options.out / name).exists()]
    ):
        raise FileError(
            f"{options.out} already holds results ({listing(found, 3)}). Choose another folder, or "
            "add --overwrite."
        )


def deliver(result: Result, options: OutputOptions, search: "Selection | None" = None) -> bool:
    """Print a result, write its folder if there is one, and say whether it converged."""
    if options.json:
        _show_json(
            _record(result) | ({} if search is None else {"table": search.table.to_dict("records")})
        )
    else:
        console.show(repr(result) if search is None else f"{search!r}\n\n{result!r}")
    if options.out is not None:
        with console.drafting(options.out) as draft:
            _write(result, search, draft)
            check_folder(options, RESULT_FILES)  # another run may have finished meanwhile
            stale = [name for name in RESULT_FILES if not (draft / name).exists()]
        for name in stale:
            (options.out / name).unlink(missing_ok=True)
        console.note(
            "Written", f"{options.out / 'report.html'}, beside the tables, the figures and {SAVED}"
        )
    return result.converged


def deliver_predictions(
    rows: pd.DataFrame, predictions: pd.DataFrame, options: OutputOptions
) -> None:
    """Print the rows with their predictions, and write them if there is a folder."""
    clashes = {name: f"{name}_input" for name in predictions.columns}
    table = pd.concat([rows.rename(columns=clashes), predictions], axis=1)
    if options.json:
        _show_json({**predictions.attrs, "predictions": table.to_dict("records")})
    else:
        console.note(
            "Scale",
            f"{predictions.attrs['scale']}, with {100 * predictions.attrs['ci_prob']:g}% intervals",
        )
        console.show(to_csv(table).removesuffix("\n"))
    if options.out is not None:
        with console.drafting(options.out) as draft:
            _write_csv(table, draft / PREDICTIONS)
        console.note("Written", str(options.out / PREDICTIONS))


def write_figure(figure: "Figure", path: Path) -> None:
    """Save one figure."""
    with console.drafting(path.parent) as draft:
        figure.savefig(draft / path.name, dpi=110)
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


def _write_csv(table: pd.DataFrame, path: Path) -> None:
    text = to_csv(table)
    # Without the mark, Excel takes UTF-8 for the local code page.
    path.write_text(text, encoding="utf-8" if text.isascii() else "utf-8-sig")


def _write(result: Result, search: "Selection | None", folder: Path) -> None:
    from bayes_jmcm.results import report

    result.save(folder / SAVED)
    _write_csv(result.summary().reset_index(), folder / "coefficients.csv")
    _write_csv(result.curves(), folder / "curves.csv")
    pictures = list(report.pictures(result))
    for picture in pictures:
        (folder / f"{picture.name}.png").write_bytes(picture.png)
    # The page is for sending on, so it names files without their folders.
    words = [
        Path(word).name if "/" in word and Path(word).exists() else word for word in sys.argv[1:]
    ]
    page = report.render(result, pictures, shlex.join(["bayes-jmcm", *words]))
    (folder / "report.html").write_text(page, encoding="utf-8")
    if search is not None:
        _write_csv(search.table, folder / "search.csv")
        search.plot().savefig(folder / "search.png", dpi=110)


def _record(result: Result) -> dict[str, Any]:
    model, summary = result.model, result.summary()
    record = {
        name: getattr(model, name)
        for name in ("formula", "degrees", "family", "link", "n_subjects", "n_obs")
    }
    record |= {"decomposition": model.decomposition.name, "converged": result.converged}
    fit = getattr(result, "fit", result)
    for name in ("method", "loglik", "bic", "aic", "full_loglik", "full_bic", "total_bic"):
        record[name] = getattr(fit, name, "nuts" if name == "method" else None)
    record |= {
        name: getattr(result, name)
        for name in ("random_seed", "divergences", "n_failed")
        if hasattr(result, name)
    }
    for column, values in summary.items():
        key = "params" if column == "estimate" else str(column)
        record[key] = {part: values[part].to_dict() for part in model.coefficients.terms}
    return record | {"messages": [*model.design.table.notes, *result._verdicts()]}


def _show_json(record: dict[str, Any]) -> None:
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

    console.show(json.dumps(valid(record), indent=2, allow_nan=False, default=str))
