"""The criterion and its kinds, which score cuts."""
