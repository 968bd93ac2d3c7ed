"""The example data sets."""

import os
from importlib.resources import files
from pathlib import Path

import pandas as pd

from bayes_jmcm.data.trial import simulate_trial
from bayes_jmcm.errors import FileError, check_choice

# The cattle and CD4 data belong to R's jmcm (GPL), so they are fetched rather than shipped.
BASE_URL = (
    "https://raw.githubusercontent.com/cran/jmcm/466b403c741394ea5733d3e4e4b34f7bd5661355/data/"
)
_REMOTE = {
    "cattle": ("cattle", "bdf6912e2b660289edcae8ffb0f1ffb4ed57dacefe304803c1a363c7c5a35538"),
    "cd4": ("aids", "7775a8e1651d8a3850ef2362d98fc21646dfebdb244d8b8cf82c0aea2a523129"),
}


def load_data(name: str) -> pd.DataFrame:
    """Load an example data set, with a row for each visit.

    Parameters
    ----------
    name
        - "pigs": 861 weekly weights of 72 pigs in the dietox study (Lauridsen, Højsgaard and
          Sørensen, 1999). It ships with the package.
        - "trial": a simulated trial, with no real patient in it. Each `arm` (placebo, low or
          high) has 40 patients, with their `sex` and `baseline` score. The score's `change` is
          measured at each `visit`, in `week` 1, 2, 4, 8 and 12, and lower is better. Some patients
          miss a visit and some drop out; such visits have no row. The true effects at week 12 are
          -2 and -4.
        - "cattle": 11 weighings of 60 animals in two groups (Kenward, 1987).
        - "cd4": 2,376 CD4 counts of 369 men in the Multicenter AIDS Cohort Study (Zeger and
          Diggle, 1994).

        The last two are looked for, as `cattle.rda` and `aids.rda`, in the folder that
        `BAYES_JMCM_DATA` names, then in your cache, and are then downloaded to the cache.

    Returns
    -------
    DataFrame

    Examples
    --------
    >>> bj.load_data("pigs").shape
    (861, 7)
    """
    check_choice("The data set's name", name, ["pigs", "trial", *_REMOTE])
    if name == "trial":
        return simulate_trial()
    if name == "pigs":
        with files(__package__).joinpath("pigs.csv").open() as source:
            return pd.read_csv(source)

    import rdata

    stem, digest = _REMOTE[name]
    frame = rdata.read_rda(_locate(f"{stem}.rda", digest), default_encoding="utf8")[stem]
    frame = frame.rename(columns=str).reset_index(drop=True)
    return frame.apply(_tidy)


def _tidy(column: pd.Series) -> pd.Series:
    """Plain integers, floats and text in place of R's factors and doubles."""
    numbers = pd.to_numeric(column.astype(object), errors="coerce")
    if numbers.isna().any():
        return column.astype(str)
    return numbers.astype("float64" if (numbers % 1).any() else "int64")


def _locate(file: str, digest: str) -> Path:
    import pooch

    folder = os.environ.get("BAYES_JMCM_DATA")
    if folder and (path := Path(folder).expanduser() / file).is_file():
        if pooch.file_hash(str(path)) != digest:
            raise FileError(f"{path} is not the published file: its SHA-256 should be {digest}.")
        return path
    cache = pooch.os_cache("bayes_jmcm")
    try:
        return Path(pooch.retrieve(BASE_URL + file, f"sha256:{digest}", fname=file, path=cache))
    except (OSError, ValueError) as error:
        raise FileError(
            f"Cannot fetch {file} from {BASE_URL + file}: {error}\nPut a copy in a folder, and "
            "set BAYES_JMCM_DATA to that folder."
        ) from error
