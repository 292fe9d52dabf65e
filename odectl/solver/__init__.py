"""One run from end to end: what to do, doing it, and how far to trust it."""
