"""The inner loops in C, compiled once for each instruction set."""
