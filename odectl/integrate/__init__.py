"""The one driver, and the parts that all methods share. Everything here is a kernel."""
