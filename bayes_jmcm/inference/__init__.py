"""Priors, the mode, NUTS and the bootstrap: arrays in, arrays out."""
