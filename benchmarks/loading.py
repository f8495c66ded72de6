"""Loads a large CSV file, beside DuckDB's own read_csv with the types given."""

import argparse
import sys
import tempfile

from processes import HERE, measure, nrw

TO_CSV = "import duckdb; duckdb.execute(\"COPY (FROM 'survey.parquet') TO 'survey.csv'\")"
TYPED = """
import duckdb
types = {row[0]: row[1] for row in duckdb.execute("DESCRIBE 'survey.parquet'").fetchall()}
with duckdb.connect("plain.duckdb") as file:
    file.execute(f"CREATE TABLE s AS FROM read_csv('survey.csv', header = true, columns = {types})")
"""

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--rows", type=int, default=10_000_000)
rows = parser.parse_args().rows

with tempfile.TemporaryDirectory() as folder:
    measure(sys.executable, HERE / "workload.py", rows, ".", folder=folder)
    measure(sys.executable, "-c", TO_CSV, folder=folder)
    plain = measure(sys.executable, "-c", TYPED, folder=folder)
    design = ["--weight", "w", "--strata", "stratum", "--cluster", "psu"]
    ours = nrw("load", "survey", "survey.csv", "--name", "s", *design, folder=folder)

if ours.result["rows"] != rows:
    raise SystemExit(f"{ours.result['rows']:,} of {rows:,} rows were loaded")
print(f"DuckDB, typed: {plain.seconds:.1f} s, {plain.megabytes:,.0f} MB")
print(
    f"nrw: {ours.seconds:.1f} s ({ours.seconds / plain.seconds:.1f} times), "
    f"{ours.megabytes:,.0f} MB"
)
