"""Searches, tests, cross-validation and sensitivity, over many models."""
