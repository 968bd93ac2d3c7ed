"""Joint mean-covariance models for longitudinal data, by maximum likelihood and NUTS."""

from importlib.metadata import version

import lazy_loader

# The public names are listed in __init__.pyi and imported on first use, so that
# `bayes-jmcm --help` and a plain fit do not wait for PyMC.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__version__ = version("bayes-jmcm")
