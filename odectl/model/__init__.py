"""What a problem is, as plain data, and the transforms from one model to another."""
