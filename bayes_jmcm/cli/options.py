"""The options that several commands share. Nothing here imports the library, so --help is quick."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, is_dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

MISTAKE, NOT_CONVERGED = 2, 3  # exit statuses


def option(panel: str, text: str, *names: str, metavar: str | None = None) -> Any:
    """An option in one panel of the help."""
    return Option(*names, help=text, rich_help_panel=panel, metavar=metavar)


of_model = functools.partial(option, "Model")
of_file = functools.partial(option, "Reading the file")
of_output = functools.partial(option, "Output")
of_trial = functools.partial(option, "Comparing arms")
of_priors = functools.partial(option, "Priors")

Seed = Annotated[int | None, Option("--seed", "--random-seed", help="Repeats the random draws.")]
Jobs = Annotated[int, Option("--jobs", "--n-jobs", help="Workers; -1 for all cores.")]


@dataclass
class ModelOptions:
    file: Annotated[
        Path, Argument(help="A table: CSV, text, xlsx, Parquet, Stata, SPSS, SAS or R.")
    ]
    formula: Annotated[str, Argument(help="The response and the mean's terms: 'weight ~ diet'.")]
    subject: Annotated[str, of_model("The column of subjects' ids.", metavar="COLUMN")]
    time: Annotated[str, of_model("The column of times, dates or visit labels.", metavar="COLUMN")]
    degrees: Annotated[
        list[str] | None,
        of_model(
            "Degrees of the mean, variance and dependence: 3,2,2. Or, repeated, A=3,2,2 for "
            "each group.",
            metavar="P,D,Q",
        ),
    ] = None
    variance: Annotated[str, of_model("The log variance's terms.", metavar="TERMS")] = "1"
    dependence: Annotated[str, of_model("The dependence's terms.", metavar="TERMS")] = "1"
    by: Annotated[
        list[str] | None,
        of_model(
            "Groups with coefficients of their own; variance=COLUMN for one part.", metavar="COLUMN"
        ),
    ] = None
    decomposition: Annotated[
        str,
        of_model(
            "mcd, acd, hpc, hpc-arctan or ma; in continuous time, ar1, matern32, matern52 or "
            "gaussian; by visit, ar1-visits, toep, ad or un (us); cs, or independent.",
            metavar="NAME",
        ),
    ] = "hpc"
    random: Annotated[
        str | None, of_model("Each subject's random effects: '1 + week'.", metavar="TERMS")
    ] = None
    noise: Annotated[
        str | None, of_model("Measurement noise, by its log variance's terms: 1.", metavar="TERMS")
    ] = None
    gaps: Annotated[
        str | None, of_model("integrate missed visits out, or skip them.", metavar="WORD")
    ] = None
    family: Annotated[str, of_model("normal or student_t.", metavar="NAME")] = "normal"
    link: Annotated[str, of_model("The mean's link: identity or log.", metavar="NAME")] = "identity"
    missing: Annotated[str, of_model("raise, or drop incomplete rows.", metavar="WORD")] = "raise"
    schedule: Annotated[str | None, of_model("The planned times: 0,2,4,8.", metavar="TIMES")] = None
    time_unit: Annotated[
        str | None, of_model("For dates: days, weeks, years...", metavar="UNIT")
    ] = None
    time_origin: Annotated[
        str | None,
        of_model("Time 0: a date, or 'subject' for each one's first visit.", metavar="DATE"),
    ] = None
    max_pairs: Annotated[int | None, of_model("Raise the limit on pairs of visits.")] = None
    max_visits: Annotated[int | None, of_model("Raise the limit on a subject's visits.")] = None
    max_coefficients: Annotated[
        int | None, of_model("Raise the limit on a regression's coefficients.")
    ] = None
    max_groups: Annotated[int | None, of_model("Raise the limit on the groups of --by.")] = None
    wide: Annotated[
        bool,
        of_file("A column for each visit. --time and the response name the new columns.", "--wide"),
    ] = False


@dataclass
class FileOptions:
    sheet: Annotated[str | None, of_file("The worksheet, or R data frame.", metavar="NAME")] = None
    header_row: Annotated[int | None, of_file("The row of column names, from 1.")] = None
    value_labels: Annotated[bool, of_file("Use Stata's and SPSS's labels, not their codes.")] = True
    sep: Annotated[str | None, of_file("The separator.", metavar="MARK")] = None
    decimal: Annotated[str | None, of_file("The decimal mark: . or ,", metavar="MARK")] = None
    encoding: Annotated[str | None, of_file("Such as cp1250.", metavar="NAME")] = None
    dayfirst: Annotated[
        bool | None, of_file("How to read 01/02/2024.", "--dayfirst/--monthfirst")
    ] = None
    na: Annotated[
        list[str] | None, of_file("One more mark of a missing value.", metavar="MARK")
    ] = None
    text: Annotated[list[str] | None, of_file("A column to keep as typed.", metavar="COLUMN")] = (
        None
    )
    only: Annotated[
        list[str] | None,
        of_file(
            "Keep just these rows, such as one measure's. Repeat for more.", metavar="COLUMN=VALUE"
        ),
    ] = None
    max_bytes: Annotated[int | None, of_file("Raise the limit on the file's size.")] = None


@dataclass
class PriorOptions:
    priors: Annotated[
        str,
        of_priors(
            "For the mean, variance and dependence: default, flat or smooth.", metavar="WORD"
        ),
    ] = "default"
    prior_mean: Annotated[
        str | None, of_priors("The curve's SD, flat or smooth.", metavar="SD")
    ] = None
    prior_variance: Annotated[str | None, of_priors("Likewise.", metavar="SD")] = None
    prior_dependence: Annotated[str | None, of_priors("Likewise.", metavar="SD")] = None
    prior_noise: Annotated[str | None, of_priors("Likewise.", metavar="SD")] = None
    prior_random: Annotated[
        str | None, of_priors("The SD of the effects' log variances, or flat.", metavar="SD")
    ] = None


@dataclass
class TrialOptions:
    compare: Annotated[
        str | None, of_trial("Give this column's means and differences by visit.", metavar="ARM")
    ] = None
    reference: Annotated[
        str | None, of_trial("The level to compare with; by default all pairs.", metavar="LEVEL")
    ] = None
    adjust: Annotated[
        str | None,
        of_trial("For the number of differences: holm, bonferroni or mvt.", metavar="NAME"),
    ] = None


@dataclass
class OutputOptions:
    json: Annotated[bool, of_output("Print one JSON object.", "--json")] = False
    out: Annotated[Path | None, of_output("A folder to write the results to.", metavar="DIR")] = (
        None
    )
    overwrite: Annotated[
        bool, of_output("Replace earlier results in that folder.", "--overwrite", "--force")
    ] = False
    quiet: Annotated[bool, of_output("Show no progress bars.", "--quiet")] = False


def given(**limits: int | None) -> dict[str, Any]:
    """The limits that the user set. The others keep the library's defaults."""
    return {name: value for name, value in limits.items() if value is not None}


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of a command's dataclass arguments as options of its own."""
    parameters = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        name: p.annotation for name, p in parameters.items() if is_dataclass(p.annotation)
    }

    @functools.wraps(command)
    def flat(**values: Any) -> None:
        for name, group in groups.items():
            values[name] = group(**{field: values.pop(field) for field in group.__annotations__})
        command(**values)

    fields = [
        field.replace(kind=field.KEYWORD_ONLY)
        for name, parameter in parameters.items()
        for field in (
            inspect.signature(groups[name]).parameters.values() if name in groups else [parameter]
        )
    ]
    vars(flat)["__signature__"] = inspect.Signature(fields)
    flat.__annotations__ = {field.name: field.annotation for field in fields}
    return flat
