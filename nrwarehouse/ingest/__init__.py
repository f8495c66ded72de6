"""From files and DataFrames to tidy tables."""
