"""Tests whether strata or base weights predict response within the classes.

If they do, weighting the response rates leaves a bias (Little and Vartivarian 2003). The tests are
Mantel and Haenszel's, on the counts of units.
"""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import chdtrc

from nrwarehouse.methods.arrays import Array, ratio
from nrwarehouse.methods.classes import UNKNOWN, Classes
from nrwarehouse.methods.design import MAX_COEFFICIENTS
from nrwarehouse.methods.sample import Sample

SIGNIFICANT = 0.05


def design_tests(
    sample: Sample, classes: Classes, strata: Classes | None, weight: str | None
) -> pd.DataFrame:
    sampled, responded = (
        classes.sum(counts)[:, 0] for counts in (sample.sampled(0), sample.respondents(0))
    )
    rate = ratio(responded, sampled)
    # The hypergeometric variance of a class's respondents' total, for each unit of its spread.
    spread = rate * (1 - rate) * ratio(sampled, sampled - 1)
    tests = []
    if strata is not None and len(strata) <= MAX_COEFFICIENTS:
        known = classes.codes != UNKNOWN
        entries = (sample.sampled(0)[known, 0], (classes.codes[known], strata.codes[known]))
        table = sparse.csr_array(entries, shape=(len(classes), len(strata)))
        excess = strata.sum(sample.respondents(0)[:, 0] * known) - rate @ table
        shared = table.T @ sparse.diags_array(ratio(spread, sampled)) @ table
        tests.append(
            (
                "strata",
                strata.name,
                *_chi_square(excess, np.diag(spread @ table) - shared.toarray(), sampled),
            )
        )
    if weight is not None:
        totals, squares = (classes.sum(sample.sampled(power))[:, 0] for power in (1, 2))
        excess = (classes.sum(sample.respondents())[:, 0] - rate * totals).sum(keepdims=True)
        variance = (spread * (squares - ratio(totals**2, sampled))).sum().reshape(1, 1)
        tests.append(("weight", weight, *_chi_square(excess, variance, squares)))
    table = pd.DataFrame(
        [test for test in tests if test[3]], columns=["role", "variable", "chi_square", "df"]
    )
    p_value = chdtrc(table["df"].to_numpy(float), table["chi_square"].to_numpy(float))
    return table.assign(p_value=p_value, predicts_response=p_value < SIGNIFICANT)


def _chi_square(excess: Array, covariance: Array, scale: Array) -> tuple[float, int]:
    values, vectors = np.linalg.eigh(covariance)
    real = values > 1e-10 * scale.sum()
    return float(((excess @ vectors[:, real]) ** 2 / values[real]).sum()), int(real.sum())
