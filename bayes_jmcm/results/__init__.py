"""Curves, predictions, residuals, plots and storage, all from draws of the coefficients."""
