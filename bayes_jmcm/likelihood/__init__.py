"""The density of a block of subjects: in numbers, as a graph, and as a PyMC distribution."""
