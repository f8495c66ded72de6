"""Measures nrwarehouse beside svy, R survey and rimpy, and prints a Markdown table."""

import argparse
import sys

from jobs import JOBS
from processes import compile_package

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--only", nargs="+", choices=list(JOBS), default=list(JOBS))
parser.add_argument("--svy", default=sys.executable, help="a Python that has svy")
parser.add_argument("--rimpy", default=sys.executable, help="a Python that has rimpy and polars")
asked = parser.parse_args()

compile_package()
print("| Work | nrwarehouse | Beside | Ratio |\n| --- | --- | --- | --- |")
for name in asked.only:
    for row in JOBS[name](asked):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
