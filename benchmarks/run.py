"""Rakes to six margins with 200 bootstrap replicates, in nrwarehouse and in svy."""

import argparse
import math
import sys
import tempfile

from processes import HERE, measure, nrw

TERMS = [word for n in ("sex", "age", "educ", "race", "region", "tenure") for word in ("-z", n)]
DESIGN = ["--weight", "w", "--strata", "stratum", "--cluster", "psu"]

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--rows", type=int, default=1_000_000)
parser.add_argument("--peer-python", default=sys.executable, help="a Python that has svy")
asked = parser.parse_args()

with tempfile.TemporaryDirectory() as folder:
    measure(sys.executable, HERE / "workload.py", asked.rows, ".", folder=folder)
    loads = [
        nrw("load", "survey", "survey.parquet", "--name", "s", *DESIGN, folder=folder),
        nrw("load", "margins", "margins.csv", "--name", "m", folder=folder),
    ]
    job = ["estimate", "s", "-y", "y", "--margins", "m", *TERMS, "--replicates", 200]
    ours = nrw(*job, folder=folder, repeats=3)
    peer = measure(asked.peer_python, HERE / "peers" / "with_svy.py", ".", 200, folder=folder)

if not math.isclose(ours.result["estimate"], peer.result["estimate"], rel_tol=1e-7):
    raise SystemExit(f"The estimates differ: {ours.result} and {peer.result}")
whole = [*loads, ours]
print(
    f"Estimate {ours.result['estimate']:.6f}; SE {ours.result['se']:.5f}, {peer.result['se']:.5f}"
)
print(f"svy: {peer.seconds:.1f} s, {peer.megabytes:,.0f} MB")
for name, parts in (("nrw estimate", [ours]), ("with both loads", whole)):
    seconds, memory = sum(p.seconds for p in parts), max(p.megabytes for p in parts)
    print(f"{name}: {seconds:.2f} s ({peer.seconds / seconds:.0f} times as fast), {memory:,.0f} MB")
