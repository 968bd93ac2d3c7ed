"""The distributions of a subject's responses about their mean, one file each."""

from bayes_jmcm.families.base import Family
from bayes_jmcm.families.normal import Normal
from bayes_jmcm.families.student_t import StudentT

FAMILIES: dict[str, Family] = {family.name: family for family in (Normal(), StudentT())}
