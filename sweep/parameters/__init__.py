"""The names of a sweep's parameters and controls, and their values as people type them."""
