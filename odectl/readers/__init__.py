"""From the text of a problem, a config or a table to the graph; every error with its place."""
