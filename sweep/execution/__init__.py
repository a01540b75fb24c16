"""Running trials: in batches, on Ray or in this process."""
