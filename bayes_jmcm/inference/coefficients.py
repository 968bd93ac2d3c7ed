"""The coefficients' names, and the map between their working and their reported values."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from bayes_jmcm.arrays import Floats, offsets
from bayes_jmcm.design.design import Design
from bayes_jmcm.errors import ModelError, listing
from bayes_jmcm.likelihood.evaluate import Form
from bayes_jmcm.links import ABOVE_TWO, IDENTITY, Link

FAMILY = "family"


@dataclass(frozen=True)
class Coefficients:
    """A reported coefficient is its part's link applied to a row of `matrix` times θ.

    Only nu and a decomposition's own parameters have a link other than the identity.
    """

    terms: dict[str, list[str]]
    links: dict[str, Link]
    matrix: Floats

    @classmethod
    def of(cls, design: Design, form: Form) -> Self:
        """The coefficients of a design."""
        terms = {name: part.names for name, part in design.parts.items()}
        blocks = [part.to_reported for part in design.parts.values()]
        links = dict.fromkeys(terms, IDENTITY)
        if not design.has_lag_curve:
            links["dependence"] = form.structure.decomposition.link
        if form.student:
            terms[FAMILY], links[FAMILY] = ["nu"], ABOVE_TWO
            blocks.append(np.eye(1))
        return cls(terms, links, block_diag(*blocks))

    @cached_property
    def index(self) -> pd.MultiIndex:
        """(part, term) for each coefficient."""
        sizes = [len(terms) for terms in self.terms.values()]
        codes, terms = pd.factorize(np.array([*chain(*self.terms.values())], dtype=object))
        # Levels in order of appearance keep the parts sorted, as pandas needs for slicing.
        parts = np.repeat(np.arange(len(sizes)), sizes)
        levels, names = [list(self.terms), terms], ["part", "term"]
        return pd.MultiIndex(levels, [parts, codes], names=names, verify_integrity=False)

    @cached_property
    def slices(self) -> dict[str, slice]:
        """Where each part lies in θ."""
        edges = offsets(np.array([len(terms) for terms in self.terms.values()])).tolist()
        return {part: slice(edges[i], edges[i + 1]) for i, part in enumerate(self.terms)}

    def linked(self, values: Floats, how: str = "inverse") -> Floats:
        """Apply each part's link ("inverse", "forward" or "slope") along the last axis."""
        pieces = [
            getattr(self.links[part], how)(values[..., at]) for part, at in self.slices.items()
        ]
        return np.concatenate(pieces, axis=-1)

    def report(self, theta: Floats) -> Floats:
        """Working coefficients as reported."""
        return self.linked(theta @ self.matrix.T)

    def working(self, given: Any, default: Floats | None = None) -> Floats:
        """θ from reported coefficients: a Series like `params`, a dict by part, or an array.

        With a `default` θ, parts that are not given keep its values, and terms that are not
        given are zero.
        """
        values = self._by_part(given)
        theta = np.zeros(len(self.index)) if default is None else default.copy()
        for part, at in self.slices.items():
            known = values.get(part, {})
            if unknown := [term for term in known if term not in self.terms[part]]:
                raise ModelError(
                    f"The {part} has no term {unknown[0]!r}. It has "
                    f"{listing(self.terms[part], 20)}."
                )
            if default is None and (absent := [t for t in self.terms[part] if t not in known]):
                raise ModelError(f"No value was given for {listing(absent)} in the {part}.")
            if known:
                with np.errstate(all="ignore"):
                    reported = np.array([known.get(term, 0.0) for term in self.terms[part]], float)
                    linear = self.links[part].forward(reported)
                if not np.isfinite(linear).all():
                    raise ModelError(f"The {part} coefficients {reported} are not in their range.")
                theta[at] = np.linalg.solve(self.matrix[at, at], linear)
        return theta

    def _by_part(self, given: Any) -> dict[str, dict[str, float]]:
        given = getattr(given, "params", given)
        if isinstance(given, pd.Series) and given.index.nlevels == 2:
            given = given.to_dict()
        elif not isinstance(given, Mapping):
            given = _named(list(self.index), given, "The coefficients")
        values: dict[str, dict[str, float]] = {}
        for key, value in given.items():
            part = key[0] if isinstance(key, tuple) else key
            if part not in self.terms:
                raise ModelError(f"The model has no part {part!r}. It has {listing(self.terms)}.")
            if isinstance(key, tuple):
                value = {key[1]: value}
            elif not isinstance(value, Mapping | pd.Series):
                value = _named(self.terms[part], value, f"The {part} coefficients")
            values.setdefault(part, {}).update(value.items())
        return values


def _named(names: list[Any], values: Any, what: str) -> dict[Any, float]:
    numbers = np.atleast_1d(values)
    if numbers.shape != (len(names),) or numbers.dtype.kind not in "iuf":
        raise ModelError(f"{what} must be {len(names)} numbers, for {listing(names, 20)}.")
    return dict(zip(names, numbers, strict=True))
