"""Blocks of parameters, their names, and the maps between their working and reported values.

Each part of a model declares its own block, and the working coefficients θ are all the blocks'
end to end.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from bayes_jmcm.arrays import Floats, Tensor, block_diag, offsets
from bayes_jmcm.design.design import Design
from bayes_jmcm.design.regression import Regression
from bayes_jmcm.errors import ModelError, listing
from bayes_jmcm.links import IDENTITY, Link

type Follows = Literal["level", "variance"] | None


@dataclass(frozen=True)
class ParameterBlock:
    """One part's parameters. A reported one is `link.inverse(before_link(θ))`.

    Attributes
    ----------
    offset, unit, follows
        Fits start, and priors are centred, at `offset`, plus `unit` times the response's level or
        the log of its variance if the block `follows` one of those.
    prior_sd, unit_sd
        The default prior's standard deviation, and each working coefficient's share of it.
    regression, curve_link
        For a curve: what makes its columns, and the link from its predictor to what is drawn.
    bounds
        The range of each working coefficient.
    open_ended, at_limit
        Whether an estimate may be infinite, as is the log of a variance of 0; and what that means.
    variable
        Its name in PyMC and ArviZ if it is a single number. Otherwise that is "<name>_coef".
    """

    name: str
    terms: list[str]
    offset: Floats
    prior_sd: float
    unit: Floats | float = 0.0
    follows: Follows = None
    unit_sd: Floats | float = 1.0
    link: Link = IDENTITY
    regression: Regression | None = field(default=None, repr=False)
    curve_link: Link = IDENTITY
    bounds: tuple[float, float] = (-np.inf, np.inf)
    open_ended: bool = False
    at_limit: str = ""
    variable: str | None = None

    @classmethod
    def of_curve(
        cls,
        name: str,
        design: Design,
        prior_sd: float,
        centre: float = 0.0,
        curve_link: Link = IDENTITY,
        follows: Follows = None,
    ) -> Self:
        """The coefficients of one of a design's regressions, about a constant `centre`."""
        regression, unit = design.parts[name], design.constants[name]
        return cls(
            name,
            regression.names,
            centre * unit,
            prior_sd,
            unit,
            follows,
            regression.unit_sd,
            regression=regression,
            curve_link=curve_link,
        )

    @property
    def matrix(self) -> Floats:
        """The linear map of `before_link`."""
        return np.eye(len(self.terms)) if self.regression is None else self.regression.to_reported

    @property
    def is_linear(self) -> bool:
        """Whether `before_link` is `matrix` times θ, as it is unless a subclass has its own."""
        return type(self).before_link is ParameterBlock.before_link

    @property
    def to_stored(self) -> Floats:
        """The map from working coefficients, which depend on how QR is done, to saved ones."""
        return np.eye(len(self.terms)) if self.regression is None else self.regression.to_scaled

    @property
    def owners(self) -> list[str]:
        """For each coefficient, the term that it belongs to in whichever group."""
        if self.regression is None:
            return [term.rpartition("]:")[2] for term in self.terms]
        return self.regression.owners

    def centre(self, level: float, log_variance: float) -> Floats:
        """The neutral working coefficients, for a response with this level and log variance."""
        return (
            self.offset
            + self.unit * {"level": level, "variance": log_variance, None: 0}[self.follows]
        )

    def before_link(self, theta: Tensor, xp: Any = np) -> Tensor:
        """The reported coefficients before their link. `xp` is NumPy or PyTensor."""
        return theta @ self.matrix.T

    def slopes(self, theta: Floats) -> Floats:
        """The Jacobian of `before_link`."""
        return self.matrix

    def working(self, before_link: Floats) -> Floats:
        """The inverse of `before_link`."""
        return np.linalg.solve(self.matrix, before_link)

    def row(self, term: str) -> tuple[Floats, float]:
        """The weights and the constant with which one term of `before_link` is linear in θ."""
        return self.matrix[self.terms.index(term)], 0.0

    def link_of(self, term: str) -> Link:
        """One term's link."""
        return self.link

    def displaced(self, values: Floats, steps: Floats) -> Floats:
        """Where Wald's steps lead, on a scale on which the estimate is near normal."""
        return values + steps

    def why_held(self, reported: float) -> str:
        """What it means that a coefficient ended at this limit of its range, if known."""
        return self.at_limit


@dataclass(frozen=True)
class Coefficients:
    """All of a model's blocks, by name and in the order of θ."""

    blocks: dict[str, ParameterBlock]

    @cached_property
    def terms(self) -> dict[str, list[str]]:
        """Each block's terms."""
        return {name: block.terms for name, block in self.blocks.items()}

    @cached_property
    def size(self) -> int:
        """The length of θ."""
        return sum(map(len, self.terms.values()))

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

    @cached_property
    def to_stored(self) -> Floats:
        """The matrix from θ to the coefficients as saved."""
        return block_diag(*(block.to_stored for block in self.blocks.values()))

    def each(self, attribute: str) -> np.ndarray:
        """An attribute of the blocks, repeated for each of their coefficients."""
        values = [getattr(block, attribute) for block in self.blocks.values()]
        return np.repeat(values, [len(terms) for terms in self.terms.values()], axis=0)

    def split(self, values: Floats) -> list[tuple[ParameterBlock, Floats]]:
        """Each block, with its piece of the last axis."""
        return [(self.blocks[name], values[..., at]) for name, at in self.slices.items()]

    def centre(self, level: float, log_variance: float) -> Floats:
        """θ for a constant mean predictor, a constant variance and independence."""
        return np.concatenate([b.centre(level, log_variance) for b in self.blocks.values()])

    def before_link(self, theta: Floats) -> Floats:
        """The reported coefficients before their links."""
        return np.concatenate([b.before_link(own) for b, own in self.split(theta)], axis=-1)

    def slopes(self, theta: Floats) -> Floats:
        """The Jacobian of `before_link`."""
        return block_diag(*(block.slopes(own) for block, own in self.split(theta)))

    def displaced(self, values: Floats, steps: Floats) -> Floats:
        """Each block's `displaced`, for rows of steps."""
        pieces = [
            self.blocks[n].displaced(values[at], steps[:, at]) for n, at in self.slices.items()
        ]
        return np.concatenate(pieces, axis=-1)

    def linked(self, values: Floats, how: str = "inverse") -> Floats:
        """Apply each block's link ("inverse", "forward" or "slope") along the last axis."""
        pieces = [getattr(block.link, how)(own) for block, own in self.split(values)]
        return np.concatenate(pieces, axis=-1)

    def report(self, theta: Floats) -> Floats:
        """Working coefficients as reported."""
        return self.linked(self.before_link(theta))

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
                    linear = self.blocks[part].link.forward(reported)
                if not np.isfinite(linear).all():
                    raise ModelError(f"The {part} coefficients {reported} are not in their range.")
                theta[at] = self.blocks[part].working(linear)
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
