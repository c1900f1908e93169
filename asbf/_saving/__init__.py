"""The format version, and the checks at load."""
