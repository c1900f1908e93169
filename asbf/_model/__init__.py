"""The fitted model: its trees, how they are added up, and the step that follows."""
