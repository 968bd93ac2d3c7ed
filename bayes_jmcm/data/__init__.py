"""From files and example sets to a checked table."""
