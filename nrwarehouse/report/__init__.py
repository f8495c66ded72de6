"""HTML pages and their plots, made from the stored tables."""
