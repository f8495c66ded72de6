"""Says whether weighting will help, before any run is stored."""
