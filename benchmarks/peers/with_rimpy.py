"""Rakes in rimpy and takes the weighted mean, inside Python: with_rimpy.py FOLDER.

rimpy takes no base weights, so this job has none.
"""

import json
import statistics
import sys
import time
from pathlib import Path

import polars as pl
import rimpy

folder = Path(sys.argv[1])
units = pl.read_parquet(folder / "survey.parquet")
targets = {
    variable: dict(zip(rows["level"], 100 * rows["count"] / rows["count"].sum(), strict=True))
    for (variable,), rows in pl.read_csv(folder / "margins.csv").group_by("variable")
}
times = []
for _ in range(7):
    start = time.perf_counter()
    raked = rimpy.rake(units, targets)
    estimate = (raked["weight"] * raked["y"]).sum() / raked["weight"].sum()
    times.append(time.perf_counter() - start)
print(json.dumps([{"estimate": estimate, "seconds": statistics.median(times)}]))
