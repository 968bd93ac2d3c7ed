from .compat import jmcm as jmcm
from .data.examples import load_data as load_data
from .decompositions.base import Decomposition as Decomposition
from .decompositions.base import Visits as Visits
from .decompositions.hpc import HPC as HPC
from .errors import JmcmError as JmcmError
from .errors import JmcmWarning as JmcmWarning
from .inference.priors import Priors as Priors
from .io.read import read_table as read_table
from .io.wide import wide_to_long as wide_to_long
from .likelihood.distribution import JointNormal as JointNormal
from .links import Link as Link
from .loading import load as load
from .model import Model as Model
from .results.bootstrap import Bootstrap as Bootstrap
from .results.fit import Fit as Fit
from .results.posterior import Posterior as Posterior
from .selection.compare import compare as compare
from .selection.covariance import select_covariance as select_covariance
from .selection.cross_validation import cross_validate as cross_validate
from .selection.degrees import select_degrees as select_degrees
from .selection.hypotheses import homogeneity_test as homogeneity_test
from .selection.hypotheses import lr_test as lr_test
from .selection.sensitivity import prior_sensitivity as prior_sensitivity
from .selection.terms import select_terms as select_terms

__version__: str
