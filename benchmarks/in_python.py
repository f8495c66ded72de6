"""Times the point estimate alone, inside Python, on the job that rimpy can do: no base weights."""

import json
import statistics
import time

from workload import SIX_MARGINS

import nrwarehouse

warehouse = nrwarehouse.open("python.duckdb")
warehouse.load_survey("survey.parquet", name="s")
warehouse.load_margins("margins.csv", name="m")
times = []
for _ in range(7):
    start = time.perf_counter()
    result = warehouse.estimate(
        "s", outcomes="y", post_stratifiers=list(SIX_MARGINS), margins="m", variance="none"
    )
    times.append(time.perf_counter() - start)
print(json.dumps([{"estimate": result["estimate"][0], "seconds": statistics.median(times)}]))
