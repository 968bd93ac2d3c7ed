"""Standard errors and degrees of freedom of the mean that hold in small samples."""
