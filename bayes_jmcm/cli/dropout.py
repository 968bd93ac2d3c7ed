"""The command that asks what those who left would have done."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import bayes_jmcm as bj
from bayes_jmcm.cli import console
from bayes_jmcm.cli.options import (
    NOT_CONVERGED,
    FileOptions,
    ModelOptions,
    OutputOptions,
    PriorOptions,
    Seed,
    given,
    grouped,
    option,
)
from bayes_jmcm.errors import ModelError

if TYPE_CHECKING:
    import pandas as pd

    from bayes_jmcm.dropout.result import DropoutAnalysis

EXAMPLE = (
    'Example: bayes-jmcm dropout trial.csv "change ~ baseline + arm * C(week)" --subject patient '
    "--time week --decomposition un --arm arm --reference placebo --out results"
)
_TABLES = ("table", "means", "tipping_points", "attendance")
_PICTURES = ("forest", "missing", "paths", "tipping_point")
_FILES = ["report.html", *(f"{n}.csv" for n in _TABLES), *(f"{n}.png" for n in _PICTURES)]

of_dropout = partial(option, "Dropout")


@grouped
def dropout(
    model: ModelOptions,
    arm: Annotated[str, of_dropout("The column of arms.", metavar="COLUMN")],
    reference: Annotated[str, of_dropout("The control arm.", metavar="LEVEL")],
    reading: FileOptions,
    prior: PriorOptions,
    output: OutputOptions,
    strategies: Annotated[
        str,
        of_dropout(
            "Any of mar, jr, cr, cir and lmcf.", "--strategies", "--strategy", metavar="LIST"
        ),
    ] = "mar,jr,cr,cir",
    covariates: Annotated[
        str, of_dropout("The ANCOVA's terms besides the arm.", metavar="TERMS")
    ] = "1",
    method: Annotated[str, of_dropout("bayes or jackknife.", metavar="WORD")] = "bayes",
    events: Annotated[
        Path | None,
        of_dropout("A table of subjects, first visits affected and strategies.", metavar="FILE"),
    ] = None,
    delta: Annotated[
        list[str] | None,
        of_dropout(
            "Add this to imputed values: 2, drug=2, or drug=0,1,2 by visit. Repeat for each arm.",
            metavar="SHIFT",
        ),
    ] = None,
    visit: Annotated[
        str | None,
        of_dropout(
            "That of the report and the tipping points; by default the last.", metavar="TIME"
        ),
    ] = None,
    ci_prob: Annotated[float, of_dropout("The intervals' probability.")] = 0.95,
    imputations: Annotated[int | None, of_dropout("For bayes; by default, enough.")] = None,
    draws: Annotated[int | None, of_dropout("For bayes, the draws from each chain.")] = None,
    seed: Seed = None,
    jobs: Annotated[
        int | None, typer.Option("--jobs", "--n-jobs", help="Workers; -1 for all cores.")
    ] = None,
) -> None:
    """Compare a trial's arms under several assumptions about those who left."""
    from bayes_jmcm.cli import inputs, outputs
    from bayes_jmcm.dropout.grid import Grid

    outputs.check_folder(output, _FILES, model.file, events)
    if method == "jackknife" and prior not in (PriorOptions(), PriorOptions("flat")):
        raise ModelError("The jackknife uses no priors. Use --method bayes with them.")
    shifts = _parse_delta(delta or [])
    built = inputs.build_model(replace(model, gaps=model.gaps or "integrate"), reading, prior)
    if visit is not None:  # a slip is refused before the work starts
        Grid.of(built).find_visit(visit, "in --visit")
    of_events = replace(reading, sheet=None, header_row=None, only=None, text=["subject"])
    analysis = bj.dropout_analysis(
        built,
        arm,
        reference,
        strategies.replace(",", " ").split(),
        covariates,
        method,
        None if events is None else inputs.read_for(built, events, of_events),
        seed,
        delta=shifts,
        ci_prob=ci_prob,
        n_imputations=imputations,
        sampling=given(draws=draws),
        n_jobs=jobs,
        progressbar=not output.quiet,
    )
    _deliver(analysis, visit, output)
    raise typer.Exit(0 if analysis.converged else NOT_CONVERGED)


def _parse_delta(texts: list[str]) -> Any:
    """ "2", "0,1,2", or several like "drug=2", as `delta`."""
    found: dict[str, Any] = {}
    for text in texts:
        arm, _, shifts = text.rpartition("=")
        try:
            numbers = [float(shift) for shift in shifts.split(",")]
        except ValueError:
            raise ModelError(
                f"--delta takes numbers, as in 2 or drug=0,1,2, not {text!r}."
            ) from None
        found[arm.strip()] = numbers[0] if len(numbers) == 1 else numbers
    if len(found) < len(texts) or ("" in found and len(texts) > 1):
        raise ModelError("Give --delta once for all arms, or else at most once for each.")
    return found.get("", found or 0)


def _deliver(analysis: "DropoutAnalysis", visit: str | None, options: OutputOptions) -> None:
    from bayes_jmcm.cli import outputs
    from bayes_jmcm.files import write_folder

    points = analysis.tipping_points(visit)
    found = (analysis.table, analysis.means, points, analysis.attendance)
    tables = dict(zip(_TABLES, found, strict=True))
    try:
        if options.json:
            outputs.show_json(_record(analysis, tables))
        else:
            shown = points.to_string(index=False, float_format=lambda x: f"{x:.4g}")
            title = "The shift of the active arm's imputed values that changes the conclusion:"
            console.show_summary(f"{analysis!r}\n\n{title}\n{shown}", analysis.converged)
    finally:  # a result that cannot be printed is still kept
        if options.out is not None:
            files = _files(analysis, visit, tables)
            outputs.check_folder(options, _FILES)  # another run may have finished meanwhile
            write_folder(options.out, files, remove=_FILES)
            console.note("Written", f"{options.out / 'report.html'}, beside its tables and figures")


def _record(analysis: "DropoutAnalysis", tables: dict[str, "pd.DataFrame"]) -> dict[str, Any]:
    names = ("method", "covariates", "ci_prob", "random_seed", "n_imputations", "converged")
    record = {name: getattr(analysis, name) for name in names}
    record |= {name: table.to_dict("records") for name, table in tables.items()}
    return record | {"messages": [*analysis.notes, *analysis._verdicts()]}


def _files(
    analysis: "DropoutAnalysis", visit: str | None, tables: dict[str, "pd.DataFrame"]
) -> dict[str, bytes]:
    from bayes_jmcm.cli import outputs
    from bayes_jmcm.dropout import report

    number = analysis._visit(visit)
    pictures = report.pictures(analysis, number)
    return {
        "report.html": report.render(analysis, number, pictures, outputs.command_line()).encode(),
        **{f"{name}.csv": outputs.csv_file(table) for name, table in tables.items()},
        **{f"{picture.name}.png": picture.png for picture in pictures},
    }
