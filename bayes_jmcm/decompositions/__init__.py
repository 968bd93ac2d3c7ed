"""The serial parts: the ways of turning variances and dependence into a covariance."""

from bayes_jmcm.decompositions.acd import ACD
from bayes_jmcm.decompositions.antedependence import Antedependence, VisitAR1
from bayes_jmcm.decompositions.ar1 import AR1
from bayes_jmcm.decompositions.base import Decomposition
from bayes_jmcm.decompositions.cs import CompoundSymmetry
from bayes_jmcm.decompositions.hpc import HPC
from bayes_jmcm.decompositions.independent import Independent
from bayes_jmcm.decompositions.ma import MA
from bayes_jmcm.decompositions.mcd import MCD
from bayes_jmcm.decompositions.process import Matern32, Matern52, SquaredExponential
from bayes_jmcm.decompositions.toep import Toeplitz
from bayes_jmcm.decompositions.un import Unstructured
from bayes_jmcm.errors import check_choice

BUILT_IN = {
    built_in.name: built_in
    for built_in in (
        MCD(),
        ACD(),
        HPC(),
        HPC("arctan"),
        MA(),
        Independent(),
        AR1(),
        Matern32(),
        Matern52(),
        SquaredExponential(),
        CompoundSymmetry(),
        VisitAR1(),
        Toeplitz(),
        Antedependence(),
        Unstructured(),
    )
}
BUILT_IN["us"] = BUILT_IN["un"]


def resolve(decomposition: str | Decomposition) -> Decomposition:
    """The decomposition that a user means by a name or an instance."""
    if isinstance(decomposition, Decomposition):
        return decomposition
    name = decomposition.lower() if isinstance(decomposition, str) else decomposition
    check_choice("decomposition, unless an instance of bj.Decomposition,", name, BUILT_IN)
    return BUILT_IN[name]


def is_built_in(decomposition: Decomposition) -> bool:
    """Whether its name is enough to make it again."""
    return BUILT_IN.get(decomposition.name) == decomposition
