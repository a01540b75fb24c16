"""What a launch shows while it runs: progress, and anything that goes wrong."""
