"""A covariance as a sum of parts: the serial one, random effects and noise."""

from bayes_jmcm.covariance.noise import Noise
from bayes_jmcm.covariance.part import Added
from bayes_jmcm.covariance.random import RandomEffects

# What can be added to a serial part, by the name of the argument that holds its formula.
ADDED: dict[str, type[Added]] = {"random": RandomEffects, "noise": Noise}
