"""Replicate multipliers, and standard errors and intervals from replicate estimates."""
