"""Carries sources through their readers into the store."""
