"""Random surveys, and estimators written plainly on unit rows to check the product against."""

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import expit, log_softmax, softmax

DESIGN = {"responded": "r", "weight": "w", "strata": "stratum", "cluster": "psu"}
TERMS = {"covariates": ["a", "b"], "post_stratifiers": ["c", "d"], "margins": "m"}


def random_survey(seed, n=600):
    """Units with X columns a and b, Z columns c and d, and outcomes; and the joint Z margin."""
    rng = np.random.default_rng(seed)
    levels = {name: rng.integers(0, rng.integers(2, 4), n) for name in "abcd"}
    units = pd.DataFrame({name: [f"{name}{v}" for v in codes] for name, codes in levels.items()})
    units["stratum"] = rng.integers(0, rng.integers(1, 4), n)
    units["psu"] = rng.integers(0, rng.integers(4, 8), n)
    units["w"] = rng.lognormal(2, 0.4, n)
    units["size"] = rng.integers(1, 30, n) / 2
    units["y"] = 50 + 3 * levels["a"] - 4 * levels["c"] + units["size"] + rng.normal(0, 5, n)
    units["flag"] = (rng.random(n) < expit(levels["c"] - levels["b"])).astype(float)
    units["choice"] = rng.choice(["red", "green", "blue"], n)
    units["r"] = (rng.random(n) < expit(0.4 * levels["a"] - 0.4 * levels["c"])).astype(int)
    joint = units.groupby(["c", "d"])["w"].sum().rename("count").reset_index()
    joint["count"] *= rng.uniform(95, 105, len(joint))
    units.loc[units["r"] == 0, ["c", "d", "y", "flag", "choice"]] = None
    return units, joint


def load(wh, seed, change=lambda units: units, **margin_options):
    """Load a random survey as 's', and its margin as 'm'."""
    units, joint = random_survey(seed)
    units = change(units)
    wh.load_survey(units, name="s", replace=True, **DESIGN)
    wh.load_margins(joint, name="m", replace=True, **margin_options)
    return units, joint


def ipf(units, weights, targets):
    weights = weights.copy()
    for _ in range(2000):
        before = weights
        for column, target in targets.items():
            sums = weights.groupby(units[column]).transform("sum")
            weights = weights * units[column].map(target) / sums
        if np.allclose(before, weights, rtol=1e-13, atol=0):
            break
    return weights


def final_weights(method, units, joint, w=None):
    """The respondents' weights under X terms a and b, and Z terms c and d."""
    w = units["w"] if w is None else w
    answered = units[units["r"] == 1]
    own = w[answered.index]
    shares = joint.assign(share=joint["count"] / joint["count"].sum())
    x = {name: w.groupby(units[name]).sum() for name in "ab"}
    z = {name: shares.groupby(name)["share"].sum() * w.sum() for name in "cd"}
    classes = units["a"] + units["b"]
    rate = (w * units["r"]).groupby(classes).transform("sum") / w.groupby(classes).transform("sum")
    adjusted = (w / rate)[answered.index]
    if method in ("cc", "nr"):
        return own if method == "cc" else adjusted
    if method == "ps":
        cells = answered.assign(cd=answered["c"] + answered["d"])
        result = ipf(cells, own, {"cd": shares.set_index(shares["c"] + shares["d"])["share"]})
    elif method == "nrps":
        result = ipf(answered, ipf(answered, adjusted, {"c": z["c"]}), {"d": z["d"]})
    elif method == "rake":
        result = ipf(answered, own, x | z)
    elif method == "nr+rake":
        result = ipf(answered, adjusted, z)
    else:
        assert method == "pred1"
        left = {name: t - own.groupby(answered[name]).sum() for name, t in (x | z).items()}
        result = own + ipf(answered, own, left)
    return result * joint["count"].sum() / result.sum()


def weighted_mean(values, weights):
    known = values.loc[weights.index].dropna()
    return np.average(known, weights=weights[known.index])


def jackknife_se(units, estimator):
    """`estimator` takes the units' weights."""
    full, variance = estimator(units["w"]), 0.0
    for stratum, psu in units[["stratum", "psu"]].drop_duplicates().itertuples(index=False):
        inside = units["stratum"] == stratum
        count = units.loc[inside, "psu"].nunique()
        scale = np.where(inside, np.where(units["psu"] == psu, 1e-12, count / (count - 1)), 1)
        variance += (count - 1) / count * (estimator(units["w"] * scale) - full) ** 2
    return np.sqrt(variance)


def multinomial_predictions(design, indicators, weights):
    """Each row's fitted probabilities, by a general optimiser."""
    design, indicators = np.asarray(design, float), np.asarray(indicators, float)
    weights = np.asarray(weights)[:, None] / np.sum(weights)

    def loss(flat):
        logits = design @ flat.reshape(design.shape[1], -1)
        gradient = design.T @ (weights * (softmax(logits, axis=1) - indicators))
        return -(weights * indicators * log_softmax(logits, axis=1)).sum(), gradient.ravel()

    start = np.zeros(design.shape[1] * indicators.shape[1])
    best = minimize(loss, start, jac=True, method="BFGS", options={"gtol": 1e-10}).x
    return softmax(design @ best.reshape(design.shape[1], -1), axis=1)
