"""The benchmark's job in svy: with_svy.py FOLDER REPLICATES. Prints the result as JSON."""

import json
import sys
from pathlib import Path

import polars as pl
import svy

folder, replicates = Path(sys.argv[1]), int(sys.argv[2])
margins = pl.read_csv(folder / "margins.csv")
controls = {
    variable: dict(zip(rows["level"], rows["count"], strict=True))
    for (variable,), rows in margins.group_by("variable", maintain_order=True)
}
design = svy.Design(stratum="stratum", psu="psu", wgt="w")
sample = svy.Sample(pl.read_parquet(folder / "survey.parquet"), design)
sample = sample.weighting.create_bs_wgts(n_reps=replicates, rep_prefix="bs", rstate=1)
sample = sample.weighting.rake(controls=controls, tol=1e-9, max_iter=1000)
mean = sample.estimation.mean("y", method="replication", variance_center="estimate").estimates[0]
print(json.dumps([{"estimate": mean.est, "se": mean.se}]))
