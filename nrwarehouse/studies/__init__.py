"""The papers' simulations, run through the product's estimators with repetitions as replicates."""
