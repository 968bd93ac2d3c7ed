"""Long statistical studies, run by `make validate`."""
