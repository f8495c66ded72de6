"""The estimators: arrays in, arrays out.

Shapes are written with C for cells, L for a term's levels, K for an outcome's categories, P for
coefficients and B for replicates. The replicate axis is always the last.
"""
