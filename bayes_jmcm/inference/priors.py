"""Priors as users state them: on the three curves."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from bayes_jmcm.design.settings import PARTS
from bayes_jmcm.errors import ModelError, listing
from bayes_jmcm.families.base import FAMILY
from bayes_jmcm.families.student_t import NU_SD
from bayes_jmcm.inference.named import Named

FLAT, SMOOTH = "flat", "smooth"
PRIOR_PARTS = (*PARTS, "random", "noise")

type PartPrior = float | str | Mapping[str, Any] | None


@dataclass(frozen=True, eq=False)
class Priors:
    """Priors on the mean, the log variance and the dependence, and on random effects and noise.

    Parameters
    ----------
    mean, variance, dependence
        Each is one of:

        - a number: the prior standard deviation of the curve, as a root mean square over the
          data, about a neutral centre: the response's level, the log of its variance, and
          independence. For the mean it counts standard deviations of the response. It does not
          depend on the units of time or of any covariate;
        - None: the weak default, which is 5, 5 and the decomposition's `prior_sd`;
        - "flat";
        - "smooth": the default, with curvature shrunk by a scale that is learned from the data;
        - a dict from term to PyMC distribution, on the coefficient as reported. Given those
          coefficients, the curve has the default prior.
    nu
        A PyMC distribution for Student's degrees of freedom, cut at 2. By default log(nu - 2) is
        Normal(log 8, 1.25), under flat priors too, because a flat prior on nu has no posterior.
    level, spread
        The response's level and standard deviation. By default they are the data's. Give both for
        priors that do not depend on the responses.
    random, noise
        As for the variance, about a tenth of the response's variance, with a default of 3. For
        random effects that is the standard deviation of each log variance, once their columns are
        centred and scaled, and Fisher's z of their correlations has a third of it. The words
        "flat" and "smooth" for all parts leave these two at their defaults.

    Examples
    --------
    >>> bj.Priors(variance="smooth", dependence=0.3)
    Priors(variance='smooth', dependence=0.3)
    """

    mean: PartPrior = None
    variance: PartPrior = None
    dependence: PartPrior = None
    nu: Any = None
    level: float | None = None
    spread: float | None = None
    random: PartPrior = None
    noise: PartPrior = None

    def __post_init__(self) -> None:
        for part in PRIOR_PARTS:
            value = getattr(self, part)
            if isinstance(value, Mapping):
                for term, distribution in value.items():
                    _check_distribution(distribution, f"The prior on {term!r}")
            elif not (value is None or _is_word(value) or (_is_number(value) and value > 0)):
                raise ModelError(
                    f"The prior on the {part} must be a positive number, 'flat', 'smooth' or a "
                    f"dict from term to PyMC distribution, not {value!r}."
                )
        if self.random == SMOOTH:
            raise ModelError("Random effects have no curve, so their prior cannot be 'smooth'.")
        if self.nu is not None:
            _check_distribution(self.nu, "The prior on nu")
        if not (self.level is None or _is_number(self.level)):
            raise ModelError(f"level must be a number, not {self.level!r}.")
        if not (self.spread is None or (_is_number(self.spread) and self.spread > 0)):
            raise ModelError(f"spread must be a positive number, not {self.spread!r}.")

    @property
    def has_distributions(self) -> bool:
        """Whether any prior is a PyMC distribution, which cannot be saved as text."""
        return self.nu is not None or any(
            isinstance(getattr(self, p), Mapping) for p in PRIOR_PARTS
        )

    def __repr__(self) -> str:
        return self._text(_show)

    def _text(self, show: Callable[[Any], str]) -> str:
        given = {name: value for name, value in vars(self).items() if value is not None}
        return f"Priors({', '.join(f'{name}={show(value)}' for name, value in given.items())})"

    def _named(self) -> list[Named]:
        given = [self.of_block(name) for name in (*PRIOR_PARTS, FAMILY)]
        return [
            Named(*pair) for each in given if isinstance(each, Mapping) for pair in each.items()
        ]

    def _record(self) -> dict[str, Any]:
        """The priors as JSON. PyMC distributions cannot be, so `_matches` checks the caller's."""
        if not self.has_distributions:
            return vars(self)
        return {
            "supplied": self._text(partial(_show, numbers=False)),
            "described": repr(self),
            "landmarks": [named.landmarks() for named in self._named()],
        }

    def _matches(self, record: Mapping[str, Any]) -> bool:
        """Whether these are the priors of a `_record`. Format 1 has only their text."""
        if self._text(partial(_show, numbers=False)) != record["supplied"]:
            return False
        return all(
            np.isclose(named.derivatives(x)[0], density, rtol=1e-6, atol=1e-6, equal_nan=True)
            for named, marks in zip(self._named(), record.get("landmarks", ()), strict=False)
            for x, density in marks
        )

    def check_against(self, terms: Mapping[str, list[str]]) -> None:
        """Refuse a prior on a coefficient that a model with these terms does not have."""
        if self.nu is not None and FAMILY not in terms:
            raise ModelError("There is a prior on nu, but only family='student_t' has a nu.")
        for part in PRIOR_PARTS:
            value = getattr(self, part)
            if value is not None and part not in (*PARTS, *terms):
                raise ModelError(f"There is a prior on the part {part!r}, but no {part}= formula.")
            for term in value if isinstance(value, Mapping) else ():
                if term not in terms.get(part, ()):
                    raise ModelError(
                        f"There is a prior on {term!r}, but the {part} has no such term. It has "
                        f"{listing(terms.get(part, ['none']), 20)}."
                    )

    def of_block(self, name: str) -> PartPrior:
        """The prior on one block of parameters."""
        if name == FAMILY:
            return None if self.nu is None else {"nu": self.nu}
        return getattr(self, name, None)

    def describe_nu(self) -> str:
        """The prior on Student's degrees of freedom in words."""
        return f"log(nu - 2) ~ Normal(log 8, {NU_SD})" if self.nu is None else _show(self.nu)

    def describe(self, part: str, default_sd: float) -> str:
        """One part's prior in words."""
        value = getattr(self, part)
        if value == FLAT:
            return FLAT
        centre = {"mean": "response SDs about its level", "variance": "about the response's spread"}
        centre |= dict.fromkeys(("random", "noise"), "about a tenth of the response's variance")
        sd = value if _is_number(value) else default_sd
        what = "log variances'" if part == "random" else "curve"
        curve = f"{what} SD {sd:g} {centre.get(part, 'about independence')}"
        if isinstance(value, Mapping):
            return f"{_show(value)}; otherwise {curve}"
        return f"smooth; {curve}" if value == SMOOTH else curve


def as_priors(priors: Any) -> Priors:
    """Priors from what a user may pass: None, one word for all parts, a dict, or `Priors`."""
    if isinstance(priors, Priors):
        return priors
    if priors is None or (isinstance(priors, str) and priors == "default"):
        return Priors()
    if _is_word(priors):
        return Priors(priors, priors, priors)
    if isinstance(priors, Mapping) and set(priors) <= set(vars(Priors())):
        return Priors(**priors)
    raise ModelError(
        f"priors must be bj.Priors(...), 'default', 'flat' or 'smooth', not {priors!r}."
    )


def _is_word(value: Any) -> bool:
    return isinstance(value, str) and value in (FLAT, SMOOTH)


def _is_number(value: Any) -> bool:
    return (
        isinstance(value, Real) and not isinstance(value, bool) and bool(np.isfinite(float(value)))
    )


def _check_distribution(value: Any, what: str) -> None:
    op = getattr(getattr(value, "owner", None), "op", None)
    if not hasattr(op, "ndim_supp") or value.ndim != 0 or not value.dtype.startswith("float"):
        raise ModelError(
            f"{what} must be a continuous PyMC distribution of one number, such as "
            f"pm.Normal.dist(0, 1), not {value!r}."
        )


def _show(value: Any, numbers: bool = True) -> str:
    """A prior as text. Without `numbers`, a distribution is as PyMC prints it."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{k!r}: {_show(each, numbers)}" for k, each in value.items()) + "}"
    if not hasattr(value, "owner"):
        return repr(value)
    from pymc.printing import str_for_dist

    text = str(str_for_dist(value))
    # PyMC hides the parameters that it computes, such as a scale from a rate.
    if numbers and "<constant>" in text and (known := Named("", value).parameters()):
        return f"{text.partition('(')[0]}({', '.join(f'{k}={v:.3g}' for k, v in known.items())})"
    return text
