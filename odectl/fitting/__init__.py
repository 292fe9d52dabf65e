"""The constructor of fitted linear multistep methods."""
