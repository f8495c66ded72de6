"""Carries a request through cells, methods and replicates to the tables of a run."""
