"""The suites of `bench`. Each yields the rows of a table."""
