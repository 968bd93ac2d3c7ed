"""The commands. Each imports the library only once it runs."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import bayes_jmcm as bj
from bayes_jmcm.cli import console, dropout
from bayes_jmcm.cli.options import (
    NOT_CONVERGED,
    FileOptions,
    Jobs,
    ModelOptions,
    OutputOptions,
    PriorOptions,
    Seed,
    TrialOptions,
    given,
    grouped,
)
from bayes_jmcm.errors import ModelError

app = typer.Typer(
    help="Model how repeated measurements vary and move together.",
    epilog="Try it: bayes-jmcm demo\n\n"
    "Exit status: 0 done, 2 a mistake in the input, 3 not converged, 130 interrupted.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_EXAMPLE = 'pigs.csv "weight ~ 1" --subject pig --time week'


def _version(asked: bool) -> None:
    if asked:
        print(f"bayes-jmcm {bj.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


@app.command(epilog=f"Example: bayes-jmcm fit {_EXAMPLE} --degrees 3,2,2 --out results")
@grouped
def fit(
    model: ModelOptions,
    reading: FileOptions,
    prior: PriorOptions,
    trial: TrialOptions,
    output: OutputOptions,
    method: Annotated[str, Option(help="ml, reml, or map to use the priors.")] = "ml",
    se: Annotated[
        str, Option(help="Standard errors: expected, sandwich, kenward-roger, cr2 or cr3.")
    ] = "expected",
    max_iterations: Annotated[
        int, Option("--max-iterations", "--max-iter", help="The most steps.")
    ] = 500,
    tolerance: Annotated[float, Option(help="The gradient's length, in standard errors.")] = 1e-5,
    bootstrap: Annotated[int, Option(help="Replicates, for percentile intervals.")] = 0,
    bootstrap_kind: Annotated[str, Option(help="subjects or parametric.")] = "subjects",
    max_replicates: Annotated[int | None, Option(help="Raise the limit on --bootstrap.")] = None,
    seed: Seed = None,
    jobs: Jobs = 1,
) -> None:
    """Fit a model by maximum likelihood or REML, or find its posterior mode."""
    from bayes_jmcm.cli import inputs, outputs

    outputs.check_folder(output, outputs.RESULT_FILES, model.file)
    if method in ("ml", "reml") and prior not in (PriorOptions(), PriorOptions("flat")):
        raise ModelError("Maximum likelihood uses no priors. Add --method map to use them.")
    built = inputs.build_model(model, reading, prior)
    question = outputs.question_of(trial, built)
    result: Any = built.fit(method, max_iterations=max_iterations, tolerance=tolerance, se=se)
    if bootstrap and result.converged:
        result = result.bootstrap(
            bootstrap,
            seed,
            jobs,
            kind=bootstrap_kind,
            progressbar=not output.quiet,
            **given(max_replicates=max_replicates),
        )
    _finish(outputs.deliver(result, output, question=question))


@app.command(epilog=f"Example: bayes-jmcm sample {_EXAMPLE} --degrees 3,2,2 --seed 1 --out results")
@grouped
def sample(
    model: ModelOptions,
    reading: FileOptions,
    prior: PriorOptions,
    trial: TrialOptions,
    output: OutputOptions,
    draws: Annotated[int | None, Option(help="Draws to keep from each chain: 1,000.")] = None,
    chains: Annotated[int, Option(help="Chains.")] = 4,
    tune: Annotated[str | None, Option(help="Draws spent on tuning, or auto.")] = None,
    target_accept: Annotated[float | None, Option(help="Nearer 1 takes smaller steps.")] = None,
    cores: Annotated[int | None, Option(help="Chains that run at once.")] = None,
    max_draws: Annotated[int | None, Option(help="Raise the limit on all chains' draws.")] = None,
    seed: Seed = None,
) -> None:
    """Sample a model's posterior with NUTS.

    Without --draws, --tune and --target-accept, the settings are chosen to suit the posterior.
    """
    from bayes_jmcm.cli import inputs, outputs

    outputs.check_folder(output, outputs.RESULT_FILES, model.file)
    built = inputs.build_model(model, reading, prior)
    question = outputs.question_of(trial, built)
    posterior = built.sample(
        draws,
        chains,
        seed,
        tune=int(tune) if tune and tune.isdecimal() else tune,
        target_accept=target_accept,
        cores=cores,
        **given(max_draws=max_draws),
        progressbar=not output.quiet,
    )
    _finish(outputs.deliver(posterior, output, question=question))


@app.command(
    epilog=f"Example: bayes-jmcm select {_EXAMPLE} --max-degrees 5,3,3 --decomposition mcd,hpc"
)
@grouped
def select(
    model: ModelOptions,
    reading: FileOptions,
    output: OutputOptions,
    max_degrees: Annotated[
        str | None,
        Option(
            help="The highest degrees to try; by default --degrees, or 5,3,3. With --covariance, "
            "D,Q: by default 2,3.",
            metavar="P,D,Q",
        ),
    ] = None,
    strategy: Annotated[
        str, Option(help="profile, thrifty or grid; with --terms, profile or all.")
    ] = "profile",
    criterion: Annotated[str, Option(help="bic or aic.")] = "bic",
    method: Annotated[str, Option(help="ml, or reml to keep the mean as it is.")] = "ml",
    terms: Annotated[
        bool, Option("--terms", help="Choose among the model's terms instead.")
    ] = False,
    covariance: Annotated[
        bool,
        Option(
            "--covariance",
            help="Keep the mean, and choose the serial part, random effects and noise.",
        ),
    ] = False,
    max_fits: Annotated[int | None, Option(help="Raise the limit on a search's fits.")] = None,
    jobs: Jobs = 1,
) -> None:
    """Choose the degrees (among several decompositions if you list them), terms or covariance."""
    from bayes_jmcm.cli import inputs, outputs

    outputs.check_folder(output, outputs.RESULT_FILES, model.file)
    names = [name.strip() for name in model.decomposition.split(",")]
    model.decomposition = names[0]
    shared: dict[str, Any] = {
        "criterion": criterion,
        "method": method,
        "n_jobs": jobs,
        **given(max_fits=max_fits),
        "progressbar": not output.quiet,
    }
    if covariance:
        if terms or strategy != "profile":
            raise ModelError("With --covariance, leave out --terms and --strategy.")
        built, top = inputs.for_covariance_search(model, reading, max_degrees)
        listed = names if len(names) > 1 else None
        found: Any = bj.select_covariance(built, top, decompositions=listed, **shared)
    elif terms:
        if max_degrees or len(names) > 1:
            raise ModelError(
                "With --terms, give one decomposition, and --degrees rather than --max-degrees."
            )
        found = bj.select_terms(inputs.build_model(model, reading), strategy, **shared)
    else:
        top = inputs.parse_degrees([max_degrees] if max_degrees else model.degrees or ["5,3,3"])
        keeps_mean = method == "reml" and isinstance(top, tuple)  # at the model's own degree
        model.degrees = [f"{top[0]},0,0"] if keeps_mean else None
        found = bj.select_degrees(
            inputs.build_model(model, reading), top, strategy, decompositions=names, **shared
        )
    _finish(outputs.deliver(found.best, output, found))


@app.command(
    epilog="Example: bayes-jmcm predict results/result.nc planned.csv --history so_far.csv"
)
@grouped
def predict(
    result: Annotated[Path, Argument(help="A saved result, or the folder that --out wrote.")],
    file: Annotated[
        Path, Argument(help="The rows to predict: times, covariates and, with history, subjects.")
    ],
    reading: FileOptions,
    output: OutputOptions,
    history: Annotated[Path | None, Option(help="The subjects' visits, with responses.")] = None,
    schedule: Annotated[str | None, Option(help="The planned times: 0,2,4,8.")] = None,
    ci_prob: Annotated[float, Option(help="The intervals' probability.")] = 0.95,
    scale: Annotated[
        str, Option(help="model, or original to undo a log or a square root.")
    ] = "model",
    given: Annotated[
        str, Option(help="Condition on the history's earlier visits, or on all.")
    ] = "earlier",
) -> None:
    """Predict new rows from a saved result, as CSV."""
    from bayes_jmcm.cli import inputs, outputs

    outputs.check_folder(output, [outputs.PREDICTIONS], file, history)
    loaded = bj.load(result / outputs.SAVED if result.is_dir() else result)
    rows = inputs.read_for(loaded.model, file, reading)
    past = (
        None if history is None else inputs.read_for(loaded.model, history, reading, responses=True)
    )
    predictions = loaded.predict(
        rows, past, inputs.parse_times(schedule), ci_prob, scale=scale, given=given
    )
    outputs.deliver_predictions(rows, predictions, output)
    if not loaded.converged:
        console.note(
            "Warning", "The saved result did not converge, so these predictions are not reliable."
        )
    _finish(loaded.converged)


app.command(epilog=dropout.EXAMPLE)(dropout.dropout)


@app.command(epilog="Example: bayes-jmcm demo --out demo")
@grouped
def demo(output: OutputOptions, seed: Seed = 1) -> None:
    """Analyse a growth study and a simulated trial, offline."""
    from bayes_jmcm.cli import outputs
    from bayes_jmcm.cli.demo import best_covariance, trial

    outputs.check_folder(output, outputs.RESULT_FILES)
    model, ranking = best_covariance()
    if not output.json:
        console.show(ranking)
        console.show("2. How do their variance and correlation change? The best one's posterior:\n")
    posterior = model.sample(random_seed=seed, progressbar=not output.quiet)
    converged = outputs.deliver(posterior, output)
    if output.out is None:
        outputs.write_figure(posterior.plot_curves(), Path("bayes-jmcm-demo.png"))
    if not output.json:
        console.show(trial(progressbar=not output.quiet))
    _finish(converged)


def _finish(converged: bool) -> None:
    raise typer.Exit(0 if converged else NOT_CONVERGED)
