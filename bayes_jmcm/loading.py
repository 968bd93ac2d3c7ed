"""Rebuilding a saved result, without running any code from the file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_jmcm.data.table import Table
from bayes_jmcm.data.times import TimeAxis
from bayes_jmcm.decompositions.base import Decomposition
from bayes_jmcm.design.formula import parse, parse_all
from bayes_jmcm.design.vetting import unlisted
from bayes_jmcm.errors import FileError, listing
from bayes_jmcm.inference.nuts import Sampler
from bayes_jmcm.inference.priors import Priors
from bayes_jmcm.inference.tuning import History
from bayes_jmcm.limits import MAX_COEFFICIENTS, MAX_GROUPS, MAX_PAIRS, MAX_VISITS, length_of
from bayes_jmcm.model import Model
from bayes_jmcm.results import storage
from bayes_jmcm.results.bootstrap import Bootstrap
from bayes_jmcm.results.fit import Fit
from bayes_jmcm.results.posterior import Posterior
from bayes_jmcm.specification import Source


def load(
    path: str | Path,
    *,
    context: Mapping[str, Any] | None = None,
    decomposition: Decomposition | None = None,
    priors: Priors | None = None,
    formula: str | None = None,
    variance: str | None = None,
    dependence: str | None = None,
    random: str | None = None,
    noise: str | None = None,
) -> Fit | Posterior | Bootstrap:
    """Read a result that `save` wrote. What a file cannot hold as data, you supply.

    Parameters
    ----------
    path
        The file.
    context
        Your own functions and constants, if the formulas use any.
    decomposition
        Your own decomposition, if the model has one.
    priors
        The result's priors, if they hold PyMC distributions.
    formula, variance, dependence, random, noise
        A formula that uses more than columns, arithmetic and the listed functions is evaluated
        only if you repeat it here.

    Returns
    -------
    Fit, Posterior or Bootstrap
        The result that was saved, with its model and data.

    Examples
    --------
    >>> fit.save(folder / "pigs.nc")
    >>> round(bj.load(folder / "pigs.nc").loglik, 2)
    -1185.73
    """
    with storage.read(path) as (record, arrays, idata):
        settings, details = record["model"], record["result"]
        settings = {"gaps": "skip", "random": None, "noise": None} | settings  # format 1 has none
        vouched = {"formula": formula, "variance": variance, "dependence": dependence}
        vouched |= {"random": random, "noise": noise}
        arguments = settings | {
            "context": _context(settings, record["table"]["columns"], dict(context or {}), vouched),
            "decomposition": _decomposition(settings["decomposition"], decomposition),
            "priors": _priors(settings["priors"], priors),
        }
        model = _model(record, arrays, arguments)
        unscale = np.linalg.inv(model.coefficients.to_stored).T
        point = (arrays["point"].to_numpy() @ unscale)[0]
        if not np.isclose(storage.check_value(model, point), record["check"], rtol=1e-8, atol=1e-3):
            raise FileError(
                f"The model rebuilt from {path} is not the one that was saved: its likelihood "
                "differs. Supply the same context and decomposition as when it was fitted."
            )
        used = _priors(details["priors"], priors)
        if record["kind"] == "Posterior":
            assert used is not None
            thetas, sampler = arrays["draws"].to_numpy() @ unscale, Sampler(**details["sampler"])
            history = History(**details.get("history", {}))  # format 1 has none
            return Posterior(model, thetas, idata, used, sampler, details["random_seed"], history)
        root = (arrays["root"].to_numpy() @ unscale).T
        own = {"method": "ml" if used is None else "map"} | details["fit"]
        fit = Fit(
            model, point, root, priors=used, _undetermined=details.get("undetermined", []), **own
        )
        if record["kind"] == "Fit":
            return fit
        return Bootstrap(fit, arrays["draws"].to_numpy() @ unscale, **details["bootstrap"])


def _model(record: dict[str, Any], arrays: xr.Dataset, arguments: dict[str, Any]) -> Model:
    stored, rows = record["table"], arrays["rows"].to_numpy()
    levels = [storage.decode(level, arrays) for level in record["index"]]
    index = pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else pd.Index(levels[0])
    frame = pd.concat([storage.decode(column, arrays) for column in stored["columns"]], axis=1)
    axis, names = TimeAxis(**stored["axis"]), (arguments["subject"], arguments["time"])
    parent = Table(frame, *names, axis, index, rows, stored["origins"], tuple(stored["notes"]))
    data = frame.set_axis(rows)
    if record.get("unanswered"):
        more = pd.concat([storage.decode(each, arrays) for each in record["unanswered"]], axis=1)
        data = _joined(data, more.set_axis(arrays["unanswered_rows"].to_numpy()))
    data = data.reindex(range(len(index))).set_axis(index)
    extra: dict[str, Any] = {
        "time_unit": axis.unit,
        "time_origin": axis.origin,
        "max_pairs": max(
            MAX_PAIRS, len(rows) ** 2, len(rows) * len(arguments["schedule"] or ()) ** 2
        ),
    }
    # Format 1 had none of these limits, so they must admit whatever it saved.
    terms = max(map(len, record["terms"].values()))
    limits: dict[str, Any] = {
        "max_visits": max(MAX_VISITS, int(parent.sizes.max()), length_of(arguments["schedule"])),
        "max_coefficients": max(MAX_COEFFICIENTS, terms),
        "max_groups": max(MAX_GROUPS, terms),
    }
    model = Model(data=Source(data, parent), **limits | arguments | extra)
    if model.coefficients.terms != record["terms"]:
        raise FileError("The model rebuilt from the file does not have the terms that were saved.")
    return model


def _joined(used: pd.DataFrame, more: pd.DataFrame) -> pd.DataFrame:
    """The used rows and some others, with each factor's own levels first and in their order."""
    data = pd.concat([used.astype(dict.fromkeys(used.select_dtypes("category"), object)), more])
    for name in used.select_dtypes("category"):
        levels = dict.fromkeys([*used[name].cat.categories, *data[name].dropna()])
        data[name] = pd.Categorical(data[name], list(levels))
    return data


def _context(
    settings: dict[str, Any],
    columns: list[Any],
    context: dict[str, Any],
    vouched: dict[str, str | None],
) -> dict[str, Any]:
    """The caller's context, once every stored formula is known to be safe to evaluate."""
    if absent := [name for name in settings["context"] if name not in context]:
        raise FileError(
            f"The formulas use {listing(absent)}, which a file cannot hold. Pass "
            f"context={{{absent[0]!r}: ...}} to bj.load."
        )
    names = [column["name"] for column in columns]
    parsed = parse_all(
        settings["formula"], settings["variance"], settings["dependence"], names, context
    )
    parsed |= {n: parse(settings[n], n, names, context) for n in ("random", "noise") if settings[n]}
    for part, each in parsed.items():
        argument = part if part in vouched else "formula"
        if vouched[argument] not in (None, settings[argument]):
            raise FileError(
                f"The saved {argument} is {settings[argument]!r}, not {vouched[argument]!r}."
            )
        if vouched[argument] is None and (unsafe := unlisted(each, context)):
            raise FileError(
                f"The saved {argument} uses {unsafe[0]}, which is not among the functions that are "
                f"run from a file. If you trust it, pass {argument}={settings[argument]!r} to "
                "bj.load."
            )
    return context


def _decomposition(stored: dict[str, Any], supplied: Decomposition | None) -> str | Decomposition:
    if supplied is None and not stored["built_in"]:
        raise FileError(
            f"The model has a decomposition of its own, {stored['name']!r}, which a file cannot "
            "hold. Pass it as decomposition= to bj.load."
        )
    return stored["name"] if supplied is None else supplied


def _priors(stored: dict[str, Any] | None, supplied: Priors | None) -> Priors | None:
    if stored is None or "supplied" not in stored:
        return None if stored is None else Priors(**stored)
    if not (isinstance(supplied, Priors) and supplied._matches(stored)):
        raise FileError(
            "The priors hold PyMC distributions, which a file cannot. Pass the same, with the same "
            f"parameters, as priors= to bj.load: {stored.get('described', stored['supplied'])}."
        )
    return supplied
