"""The `bayes-jmcm` command."""
