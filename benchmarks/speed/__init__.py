"""Time, memory and model size, as ratios to other forests in one run."""
