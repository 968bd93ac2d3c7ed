"""Joint mean-covariance models for longitudinal data, by maximum likelihood and NUTS."""

import lazy_loader

# The public names are listed in __init__.pyi and imported on first use, so that
# `bayes-jmcm --help` and a plain fit do not wait for PyMC.
_import, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if name == "__version__":
        from importlib.metadata import version  # slow, and the command cannot yet catch Ctrl-C

        return version("bayes-jmcm")
    return _import(name)
