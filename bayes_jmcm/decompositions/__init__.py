"""The ways of turning variances and dependence into a Cholesky factor, one file each."""

from bayes_jmcm.decompositions.acd import ACD
from bayes_jmcm.decompositions.ar1 import AR1
from bayes_jmcm.decompositions.base import Decomposition
from bayes_jmcm.decompositions.cs import CompoundSymmetry
from bayes_jmcm.decompositions.hpc import HPC
from bayes_jmcm.decompositions.ma import MA
from bayes_jmcm.decompositions.mcd import MCD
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
        AR1(),
        CompoundSymmetry(),
        Unstructured(),
    )
}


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
