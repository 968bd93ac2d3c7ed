"""From a table and formulas to ragged arrays and well-conditioned bases."""
