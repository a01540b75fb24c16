"""What is made from a run folder. Nothing here starts Ray."""
