"""The saved format: one netCDF file, with nothing pickled. docs/saved-format.md defines it."""

import io
import json
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from datetime import timezone
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5netcdf
import numpy as np
import pandas as pd
import xarray as xr

import bayes_jmcm
from bayes_jmcm.arrays import Floats
from bayes_jmcm.covariance.serial import counts_visits
from bayes_jmcm.decompositions import is_built_in
from bayes_jmcm.design.gaps import unanswered_rows
from bayes_jmcm.errors import DataWarning, FileError, JmcmError
from bayes_jmcm.files import as_path, write_file
from bayes_jmcm.inference.priors import Priors
from bayes_jmcm.settings import SAVED_LIMITS
from bayes_jmcm.specification import Specification

if TYPE_CHECKING:
    from bayes_jmcm.results.base import Result

FORMAT = 2
GROUP = "bayes_jmcm"
ROWS = "input_row"


def save(result: "Result", path: str | Path) -> None:
    """Write a result, replacing any old file only once the new one is whole."""
    write_file(as_path(path), as_bytes(result))


def as_bytes(result: "Result") -> bytes:
    """A result's file, made in memory: after a failed write to disk, HDF5 can crash Python."""
    model = result.model
    details, thetas = result._stored()
    details["priors"] = _encode_priors(details["priors"])
    scaled = {name: values @ model.coefficients.to_stored.T for name, values in thetas.items()}
    arrays: dict[str, Any] = {
        name: ((f"{name}_row", "coefficient"), values) for name, values in scaled.items()
    }
    arrays["rows"] = (("visit",), model.table.rows)
    table, index = model.table, model.table.index
    columns = [
        _encode(values, f"column_{i}", "visit", arrays)
        for i, (_, values) in enumerate(table.frame.items())
    ]
    levels = [index.get_level_values(i).to_series() for i in range(index.nlevels)]
    record = {
        "kind": type(result).__name__,
        "model": _settings(model, details["priors"]),
        "table": {
            "columns": columns,
            "axis": asdict(table.axis),
            "origins": table.origins,
            "notes": table.notes,
        },
        "unanswered": _unanswered(model, arrays),
        "index": [_encode(values, f"index_{i}", ROWS, arrays) for i, values in enumerate(levels)],
        "terms": model.coefficients.terms,
        "check": check_value(model, thetas["point"][0]),
        "result": details,
    }
    tree = result.idata.copy() if hasattr(result, "idata") else xr.DataTree()
    tree[GROUP] = xr.Dataset(arrays, attrs={"record": json.dumps(record, default=_jsonable)})
    tree.attrs = {"bayes_jmcm_format": FORMAT, "bayes_jmcm_version": bayes_jmcm.__version__}
    return _netcdf(tree)


def _netcdf(tree: xr.DataTree) -> bytes:
    """As `tree.to_netcdf`, which imports dask if that is installed: a second, and 20 MB."""
    content = io.BytesIO()
    checked = {"zlib": True, "fletcher32": True}  # so that a damaged number is an error
    with h5netcdf.File(content, "w") as file:
        for node in tree.subtree:
            encoding = {
                name: checked
                for name, values in node.data_vars.items()
                if values.size > 1 and values.dtype.kind in "biuf"
            }
            store = xr.backends.H5NetCDFStore(file, node.path, mode="w")
            node.to_dataset(inherit=False).dump_to_store(store, encoding=encoding)
    return content.getvalue()


@contextmanager
def read(path: str | Path) -> Iterator[tuple[dict[str, Any], xr.Dataset, xr.DataTree]]:
    """A file's record, its arrays and its ArviZ groups. What the block cannot use is damage."""
    path = as_path(path)
    if not path.is_file():
        raise FileError(f"There is no file {path}.")
    try:
        with xr.open_datatree(path, engine="h5netcdf", phony_dims="access") as opened:
            version = opened.attrs.get("bayes_jmcm_format")
            if version is None:
                raise FileError(f"{path} is a netCDF file, but not a result saved by bayes_jmcm.")
            if version > FORMAT:
                raise FileError(
                    f"{path} has format {version}, which is newer than this release can read "
                    f"({FORMAT}). Upgrade bayes_jmcm."
                )
            tree = opened.load()
        arrays = tree[GROUP].to_dataset()
        groups = {
            name: node.to_dataset().drop_encoding()
            for name, node in tree.children.items()
            if name != GROUP
        }
        yield json.loads(arrays.attrs["record"]), arrays, xr.DataTree.from_dict(groups)
    except JmcmError:
        raise
    except (OSError, ValueError, LookupError, TypeError, RuntimeError, AttributeError) as error:
        raise FileError(
            f"{path} is truncated, damaged, or not a result saved by bayes_jmcm ({error})."
        ) from error


def check_value(model: Specification, theta: Floats) -> float:
    """The log-likelihood at a point, by which a load knows that it rebuilt the same model."""
    return float(model._problem().likelihood.pointwise(theta[None]).sum())


def _encode_priors(priors: Priors | None) -> dict[str, Any] | None:
    """Priors as JSON. Those with PyMC distributions are only described."""
    return None if priors is None else priors._record()


def decode(column: dict[str, Any], arrays: xr.Dataset) -> pd.Series:
    """The inverse of `_encode`."""
    values: Any = arrays[column["variable"]].to_numpy()
    if "levels" in column:
        values = pd.Categorical.from_codes(values, column["levels"])
        values = values if column["dtype"] == "category" else values.astype(object)
    elif column["dtype"].startswith(("datetime64", "timedelta64")):
        values = pd.Series(values.view(column["dtype"]))
        values = _in_zone(values, column["zone"]) if column["zone"] else values
    name = column["name"]
    return pd.Series(values, name=tuple(name) if isinstance(name, list) else name).infer_objects()


def _in_zone(utc: pd.Series, zone: str) -> pd.Series:
    """The same instants in a saved zone, or in UTC if this computer does not know its name."""
    utc = utc.dt.tz_localize("UTC")
    try:
        return utc.dt.tz_convert(
            re.sub(r"^tzfile\('(?:.*/zoneinfo/)?(.*)'\)$", r"dateutil/\1", zone)
        )
    except (LookupError, ValueError, TypeError):
        return utc


def _encode(
    values: pd.Series, variable: str, dimension: str, arrays: dict[str, Any]
) -> dict[str, Any]:
    """Put a column among the arrays as numbers, and return what else is needed to restore it."""
    if isinstance(values.dtype, pd.ArrowDtype):
        values = pd.Series(values.to_numpy(object, na_value=None).tolist(), name=values.name)
    column = {"name": values.name, "variable": variable, "dtype": str(values.dtype)}
    if values.dtype == "category":
        numbers, column["levels"] = values.cat.codes.to_numpy(), values.cat.categories.tolist()
    elif values.dtype.kind in "mM":
        zone = getattr(values.dtype, "tz", None)
        offset = zone and zone.utcoffset(None)  # a fixed offset's own name may mean nothing
        column["zone"] = zone if offset is None else timezone(offset)
        naive = (values.dt.tz_convert(None) if zone else values).to_numpy()
        numbers, column["dtype"] = naive.view(np.int64), str(naive.dtype)
    elif isinstance(values.dtype, np.dtype) and values.dtype.kind in "biuf":
        numbers = values.to_numpy()
    else:
        numbers, levels = pd.factorize(values)
        column["levels"] = levels.tolist()
    arrays[variable] = ((dimension,), numbers)
    return column


def _unanswered(model: Specification, arrays: dict[str, Any]) -> list[dict[str, Any]]:
    """The rows without a response, which tell of missed visits. Their time becomes a number."""
    table, data = model.table, model.data.reset_index(drop=True)
    rows = unanswered_rows(data, table.subject, table.time, model.response_columns)
    rows = rows[[name for name in table.frame if name not in model.response_columns]]
    if len(rows) == 0:
        return []
    try:
        with warnings.catch_warnings(action="ignore", category=DataWarning):  # of unused labels
            rows = rows.assign(**{table.time: table.conform(rows, [], "data")[table.time]})
    except JmcmError:  # their times cannot be placed, so the model has made no use of them
        return []
    arrays["unanswered_rows"] = (("unanswered",), rows.index.to_numpy())
    return [
        _encode(
            values.astype(object) if values.dtype == "category" else values,
            f"unanswered_{i}",
            "unanswered",
            arrays,
        )
        for i, (_, values) in enumerate(rows.items())
    ]


def _settings(model: Specification, used: dict[str, Any] | None) -> dict[str, Any]:
    # The caller can supply one set of distributions, and the result's own come first.
    both = model.priors.has_distributions and "supplied" in (used or {})
    texts = [model.formula, model.variance, model.dependence, *model.settings.added.values()]
    plain = ["formula", "variance", "dependence", "random", "noise", "subject", "time", "by"]
    plain += ["degrees", "family", "link", "missing", "gaps"]
    # A plan that was read from the data is saved, so that later releases need not read it alike.
    planned = model.design.plan is not None or counts_visits(model.decomposition)
    given = planned or model.settings.schedule is not None
    return {name: getattr(model, name) for name in plain} | {
        **{name: getattr(model.settings, name) for name in SAVED_LIMITS},
        "decomposition": {
            "name": model.decomposition.name,
            "built_in": is_built_in(model.decomposition),
        },
        "priors": used if both else _encode_priors(model.priors),
        "schedule": model.schedule.tolist() if given else None,
        "context": sorted(
            name
            for name in model.settings.context
            if any(re.search(rf"\b{re.escape(name)}\b", text) for text in texts)
        ),
    }


def _jsonable(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else str(value)
