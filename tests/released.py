"""What a user's program can see of the package: its names, its flags and its numbers.

tests/fixtures/released.json is this file's output under commit 63a3f2b. With that commit first on
PYTHONPATH, `python -P tests/released.py` prints it again. It is never made from later code.
"""

import inspect
import json
import pkgutil
import re
import warnings

import numpy as np
import pandas as pd
import typer

import bayes_jmcm as bj

# What docs/api.md names beyond `bj.__all__`.
PATHS = [
    "results.prior_predictive.PriorPredictive",
    "selection.search.Selection",
    "selection.cross_validation.CrossValidation",
    "results.sensitivity.Sensitivity",
    *(f"errors.{kind}Error" for kind in ("Data", "Model", "File")),
    *(f"errors.{kind}Warning" for kind in ("Data", "Convergence", "Extrapolation")),
]
MADE_BY_USERS = {"Model", "Priors", "HPC", "Link", "JointNormal"}
UNDOCUMENTED = {"design", "form", "coefficients", "scopes", "profiles", "stands_alone", "kernel"}


def find(path):
    return pkgutil.resolve_name(f"bayes_jmcm.{path}")


def parameters(function):
    """Each parameter's name, kind and default. None stands for no default."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else _without_address(repr(p.default))]
        for p in inspect.signature(function).parameters.values()
    ]


def _without_address(text):
    return re.sub(r" at 0x\w+", "", text)


def members(cls):
    """The public names that the package's own classes declare."""
    own = [each for each in cls.__mro__ if each.__module__.startswith("bayes_jmcm")]
    names = {name for each in own for name in (*vars(each), *inspect.get_annotations(each))}
    return sorted(name for name in names - UNDOCUMENTED if not name.startswith("_"))


def interface():
    found = {"members": {}, "signatures": {}, "bases": {}}
    for path in [*bj.__all__, *PATHS]:
        thing = find(path)
        if not inspect.isclass(thing) or path in MADE_BY_USERS:
            found["signatures"][path] = parameters(thing)
        if inspect.isclass(thing) and issubclass(thing, Exception):
            found["bases"][path] = [base.__name__ for base in thing.__mro__]
        elif inspect.isclass(thing):
            found["members"][path] = members(thing)
            for name in members(thing):
                if inspect.isroutine(method := getattr(thing, name, None)) and callable(method):
                    found["signatures"][f"{path}.{name}"] = parameters(method)
    return found


def flags(app):
    """For each command, its arguments in order, and each flag's default and whether it repeats."""
    root, found = typer.main.get_command(app), {}
    for name, command in {"": root, **root.commands}.items():
        options = [p for p in command.params if p.param_type_name == "option"]
        found[name] = {
            "arguments": [p.name for p in command.params if p not in options],
            "flags": {
                flag: {"default": p.default, "switch": p.is_flag, "repeats": p.multiple}
                for p in options
                for flag in (*p.opts, *p.secondary_opts)
            },
            "required": [p.opts[0] for p in options if p.required],
        }
    return found


class Bounded(bj.Decomposition):
    name = "bounded"

    def factor(self, visits):
        return (visits.identity + np.tanh(visits.dependence)) * visits.sd[:, None, :]


def pigs():
    return {"formula": "weight ~ 1", "data": bj.load_data("pigs"), "subject": "pig", "time": "week"}


def pigs_with_missed_visits():
    data = bj.load_data("pigs")
    return pigs() | {"data": data[np.arange(len(data)) % 7 != 3], "schedule": range(1, 13)}


def irregular():
    """80 subjects with 2 to 6 visits at their own times, two arms and heavy tails."""
    rng, tables = np.random.default_rng(0), []
    for subject in range(80):
        time = np.cumsum(rng.uniform(0.3, 1.0, 6 - subject % 5))
        x, arm = rng.normal(size=len(time)), "AB"[subject % 2]
        sigma = np.exp(-np.abs(time[:, None] - time) / 2 + 0.1 * (time[:, None] + time))
        error = np.linalg.cholesky(sigma) @ rng.normal(size=len(time))
        y = 10 + 0.5 * time + 0.3 * x + (arm == "B") + error * np.sqrt(6 / rng.chisquare(6))
        tables.append(pd.DataFrame({"id": subject, "time": time, "arm": arm, "x": x, "y": y}))
    data = pd.concat(tables, ignore_index=True)
    return {"formula": "y ~ x", "data": data, "subject": "id", "time": "time", "degrees": (1, 1, 1)}


CURVED, FLAT = {"degrees": (3, 2, 2)}, {"degrees": (3, 1, 0)}
# The data, the model's other arguments, and those of `fit`.
CASES = {
    **{
        f"pigs {name}": (pigs, CURVED | {"decomposition": name}, {})
        for name in ("mcd", "acd", "hpc", "hpc-arctan", "ma")
    },
    "pigs ar1": (pigs, FLAT | {"decomposition": "ar1"}, {}),
    "pigs cs": (pigs, FLAT | {"decomposition": "cs"}, {}),
    "pigs own": (pigs, CURVED | {"decomposition": Bounded()}, {}),
    "pigs t": (pigs, CURVED | {"family": "student_t"}, {}),
    "pigs log link": (pigs, CURVED | {"link": "log", "decomposition": "mcd"}, {}),
    "pigs by": (pigs, {"degrees": (2, 1, 1), "by": "copper"}, {}),
    "pigs map": (pigs, CURVED, {"method": "map"}),
    "pigs smooth": (pigs, CURVED | {"priors": "smooth"}, {"method": "map"}),
    "pigs sandwich": (pigs, CURVED, {"se": "sandwich"}),
    "missed hpc": (pigs_with_missed_visits, CURVED, {}),
    "missed mcd": (pigs_with_missed_visits, CURVED | {"decomposition": "mcd"}, {}),
    "missed un": (
        lambda: pigs() | {"data": pigs_with_missed_visits()["data"].query("week <= 4")},
        {"degrees": (2, 0, 0), "decomposition": "un"},
        {},
    ),
    "irregular covariates": (
        irregular,
        {"variance": "arm + x", "dependence": "arm + earlier(x)", "decomposition": "acd"},
        {},
    ),
    "irregular t log map": (irregular, {"family": "student_t", "link": "log"}, {"method": "map"}),
    "irregular ar1 by map": (
        irregular,
        {"degrees": (1, 1, 0), "decomposition": "ar1", "by": "arm"},
        {"method": "map"},
    ),
}


def numbers(case):
    """Tables of one fit, as lists by column."""
    source, options, fitting = CASES[case]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*gaps=", bj.JmcmWarning)
        model = bj.Model(**(source() | options))
        fit = model.fit(**fitting)
    data, first = model.data, model.data[model.subject].iloc[0]
    rows = data[data[model.subject] == first].head(4)
    scores = ["full_loglik", "loglik", "bic", "aic", "full_bic", "total_bic", "n_params"]
    times, lags = model.schedule[:4], model.schedule[1:3] - model.schedule[0]
    tables = {
        "scores": pd.DataFrame({name: [getattr(fit, name)] for name in scores}),
        "summary": fit.summary().reset_index(),
        "curves": fit.curves(times[[0, -1]], lags),
        "implied": fit.implied(times, lags),
        "predict": fit.predict(rows.assign(**{model.subject: -1})),
        "predict with history": fit.predict(rows[2:], history=rows[:2]),
        "residuals": fit.residuals().head(8).to_frame("normalized"),
        "simulate": fit.simulate(n=2, random_seed=1).head(4),
    }
    return {
        name: {str(column): _plain(values) for column, values in table.items()}
        for name, table in tables.items()
    }


def _plain(values):
    if values.dtype.kind != "f":
        return [str(value) for value in values]
    return [None if np.isnan(value) else float(f"{value:.8g}") for value in values]


def _dumps(value, depth):
    """JSON with a line for each entry, down to `depth`."""
    if depth == 0 or not isinstance(value, dict):
        return json.dumps(value)
    lines = (f"{json.dumps(key)}: {_dumps(each, depth - 1)}" for key, each in value.items())
    return "{\n" + ",\n".join(lines) + "\n}"


if __name__ == "__main__":
    pinned = {"flags": flags(find("cli.main.app")), "numbers": {c: numbers(c) for c in CASES}}
    print(_dumps(interface() | pinned, 3))
