"""The covariances that suit a model's data, as changes to the model, and in words."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from bayes_jmcm import decompositions as registry
from bayes_jmcm.covariance.serial import counts_visits
from bayes_jmcm.decompositions.base import Decomposition
from bayes_jmcm.design.formula import LAG, VISIT, earlier, quote
from bayes_jmcm.design.gaps import GAPS, missed_visits
from bayes_jmcm.design.schedule import shared_times
from bayes_jmcm.design.settings import PARTS
from bayes_jmcm.errors import JmcmError, ModelError
from bayes_jmcm.model import Model

NAMES = {
    "independent": "independent errors",
    "cs": "compound symmetry",
    "ar1": "AR(1) process",
    "matern32": "Matérn 3/2 process",
    "matern52": "Matérn 5/2 process",
    "gaussian": "Gaussian process",
    "ar1-visits": "AR(1) by visit",
    "toep": "Toeplitz",
    "ad": "antedependence",
    "un": "unstructured",
    "mcd": "MCD",
    "acd": "ACD",
    "hpc": "HPC",
    "ma": "MA",
}
_DEGREES = ("constant", "linear", "quadratic", "cubic")
_EFFECTS = ("random intercept", "random intercept and slope")
_MOST_VISITS = 15  # for the serial parts that have a parameter for each visit, or for each pair

type Listed = str | Decomposition | Sequence[str | Decomposition] | None


@dataclass(frozen=True)
class Kind:
    """A serial part with its treatment of gaps: what a nest of candidates has in common."""

    decomposition: Decomposition
    gaps: str | None
    has_lag_curve: bool
    names_gaps: bool = False  # whether the other treatment is tried too

    @property
    def words(self) -> str:
        """Its name for a reader."""
        name = NAMES.get(self.decomposition.name, self.decomposition.name)
        gaps = "gaps integrated out" if self.gaps == "integrate" else "gaps skipped"
        return f"{name} ({gaps})" if self.names_gaps else name


@dataclass(frozen=True)
class Candidate:
    """One covariance: two degrees, the number of random effects, and whether there is noise."""

    kind: Kind
    variance: int = 0
    lag: int = 0
    effects: int = 0
    noise: bool = False

    @property
    def is_sum(self) -> bool:
        """Whether anything is added to the serial part."""
        return self.effects > 0 or self.noise

    def contains(self, other: "Candidate") -> bool:
        """Whether another is a special case of this one, or a limit of it."""
        return (
            self.kind is other.kind
            and self is not other
            and self.variance >= other.variance
            and self.lag >= other.lag
            and self.effects >= other.effects
            and self.noise >= other.noise
        )

    def size(self, groups: dict[str, int]) -> int:
        """How many parameters it has beyond its kind's simplest, given each part's groups."""
        counts = {"variance": self.variance, "dependence": self.lag, "noise": int(self.noise)}
        counts["random"] = self.effects * (self.effects + 1) // 2
        return sum(count * groups.get(part, 1) for part, count in counts.items())

    @property
    def words(self) -> str:
        """What it is, for a reader."""
        words = [self.kind.words]
        if self.kind.has_lag_curve:
            words.append(f"{_degree(self.lag)} in lag")
        if self.variance:
            words.append(f"{_degree(self.variance)} log variance")
        elif not self.kind.decomposition.unstructured:
            words.append("constant variance")
        if self.effects > len(_EFFECTS):
            words.append(f"random {_degree(self.effects - 1)} curve")
        elif self.effects:
            words.append(_EFFECTS[self.effects - 1])
        if self.noise:
            words.append("noise")
        return ", ".join(words)

    def changes(self, model: Model) -> dict[str, Any]:
        """The arguments of `model.update` that make it."""
        time = quote(model.time)
        slope = f"I({time})" if model.table.axis.kind == "label" else time  # a line, not a factor
        terms = ["1", slope, *(f"I({time}**{power})" for power in range(2, self.effects))]
        added = {
            "random": " + ".join(terms[: self.effects]) or None,
            "noise": "1" if self.noise else None,
        }
        degrees, by = model.degrees, model.settings.by
        if isinstance(degrees, dict):
            degrees = {group: (own[0], self.variance, self.lag) for group, own in degrees.items()}
        else:
            degrees = (degrees[0], self.variance, self.lag)
        if isinstance(by, dict):
            by = {part: column for part, column in by.items() if part in PARTS or added[part]}
        return added | {
            "decomposition": self.kind.decomposition,
            "variance": _kept(model, "variance"),
            "dependence": _kept(model, "dependence") if self.kind.has_lag_curve else "1",
            "degrees": degrees,
            "by": by or None,
            "gaps": self.kind.gaps,
            "priors": None,  # they may name terms that this candidate lacks
        }


def candidates(
    model: Model,
    decompositions: Listed,
    max_degrees: tuple[int, int],
    max_effects: int,
    noise: bool,
) -> list[Candidate]:
    """Every covariance to consider."""
    found = []
    for kind in _kinds(model, resolved(decompositions)):
        if kind.decomposition.unstructured:  # it contains anything that could be added
            found.append(Candidate(kind))
            continue
        lags = range(max_degrees[1] + 1) if kind.has_lag_curve else [0]
        noises = [False, True] if noise and kind.decomposition.name != "independent" else [False]
        grid = product(range(max_degrees[0] + 1), lags, range(max_effects + 1), noises)
        found += [Candidate(kind, *choices) for choices in grid]
    return found


def resolved(listed: Listed) -> list[Decomposition]:
    """The serial parts that a user lists for a search, whose table knows them by their names."""
    listed = [listed] if isinstance(listed, str | Decomposition) else listed
    chosen = [registry.resolve(each) for each in listed or []]
    if len({each.name for each in chosen}) < len(chosen):
        raise ModelError("Each of the decompositions needs a name of its own.")
    return chosen


def regresses_on_lag(model: Model, decomposition: Decomposition) -> bool:
    """Whether a serial part has a curve over lag, in place of parameters of its own."""
    return decomposition.parameters(np.unique(model.table.times)) is None


def _kinds(model: Model, listed: list[Decomposition]) -> Iterator[Kind]:
    """The serial parts that can be built on the data. One that the user listed must be."""
    usual = resolved(list(NAMES))
    if model.decomposition not in usual:
        usual.append(model.decomposition)
    for decomposition in listed or resolved(usual):
        try:
            kinds = _with_gaps(model, decomposition)
        except JmcmError:
            if listed:
                raise
        else:
            if listed or _suits(model, decomposition):
                yield from kinds


def _with_gaps(model: Model, decomposition: Decomposition) -> list[Kind]:
    """A serial part under the model's `gaps`; or under both, if that is unset and it matters."""
    has_lag_curve = regresses_on_lag(model, decomposition)
    unset = model.settings.gaps is None
    skipping = _simplest(model, Kind(decomposition, model.gaps, has_lag_curve))
    if not (unset and skipping.serial.minds_gaps and _has_gaps(model)):
        return [Kind(decomposition, model.settings.gaps, has_lag_curve)]
    both = [Kind(decomposition, gaps, has_lag_curve, names_gaps=True) for gaps in GAPS]
    try:
        same_mean = not _simplest(model, both[0]).design.counts_visits(["mean"])
    except JmcmError:
        same_mean = False
    return both if same_mean else both[1:]


def _simplest(model: Model, kind: Kind) -> Model:
    """A kind's smallest model, which needs noise if a subject has two rows at one time."""
    try:
        return model.update(**Candidate(kind).changes(model))
    except JmcmError:
        if model.noise is None and model.decomposition.name != "independent":
            raise
        return model.update(**Candidate(kind, noise=True).changes(model))


def _plan(model: Model) -> Any:
    """The planned times, or None if the data are irregular."""
    if model.settings.schedule is not None:
        return model.schedule
    return shared_times(model.table.times, model.table.sizes)


def _has_gaps(model: Model) -> bool:
    plan, table = _plan(model), model.table
    return plan is not None and len(missed_visits(plan, table.times, table.sizes)[0]) > 0


def _suits(model: Model, decomposition: Decomposition) -> bool:
    """Whether the data have few enough times, and enough subjects, for a part that counts them."""
    if decomposition.unstructured:
        times = len(np.unique(model.table.times))
        return times <= _MOST_VISITS and times < model.n_subjects
    if counts_visits(decomposition) and decomposition.name != "ar1-visits":
        return len(_plan(model)) <= 2 * _MOST_VISITS
    return True


def _kept(model: Model, part: str) -> str:
    """A part's formula if it has covariates. Otherwise the polynomials take its place."""
    if part not in model.design.parts:
        return "1"
    clock = {model.time, VISIT, *model.profiles.followers}
    clock |= {LAG, *(earlier(name) for name in clock)}
    used = set(model.design.parts[part].terms.formula.columns)
    return getattr(model, part) if used - clock else "1"


def _degree(degree: int) -> str:
    return _DEGREES[degree] if degree < len(_DEGREES) else f"degree-{degree}"
