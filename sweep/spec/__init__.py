"""What to run: from files, presets and arguments to a checked grid of jobs."""
