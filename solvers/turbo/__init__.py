"""turbo-ep, and the genie that bounds it. docs/turbo-ep.md derives both."""
