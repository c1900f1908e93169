"""Types, limits, memory, random streams and threads."""
