"""Writes a synthetic survey and its margins: workload.py ROWS FOLDER [plain|wide|many].

The categorical columns share a hidden trait, so they are correlated, and the margins lean away
from the sample, so raking has work to do. Rows are written in chunks, so any size fits in memory.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

SIX_MARGINS = {"sex": 2, "age": 6, "educ": 5, "race": 4, "region": 9, "tenure": 3}
# At 300,000 rows these give about 200,000 occupied cells.
TWELVE_MARGINS = SIX_MARGINS | {
    "urban": 2,
    "married": 2,
    "children": 2,
    "work": 3,
    "born": 2,
    "online": 2,
}
OUTCOMES, DOMAINS = 50, 500
POPULATION = 250_000_000
CLUSTERS, STRATA = 1000, 50
CHUNK = 1_000_000


def draw(generator, size, rows, terms, many):
    trait = generator.standard_normal(size)
    outcome = generator.normal(50, 10, size)
    columns = {}
    for name, count in terms.items():
        score = 0.4 * trait + 0.92 * generator.standard_normal(size)
        codes = np.clip(np.floor((score + 1.2) / 2.4 * count), 0, count - 1).astype(np.int32)
        columns[name] = pa.array([f"{name}{level}" for level in range(count)]).take(codes)
        outcome += 6 * codes / count
    if many:
        columns |= {f"y{n}": outcome + generator.normal(0, 5, size) for n in range(OUTCOMES)}
        columns["area"] = generator.integers(DOMAINS, size=size)
    cluster = generator.integers(CLUSTERS, size=size)
    weight = np.exp(0.4 * generator.standard_normal(size)) * POPULATION / rows
    stratum = cluster * STRATA // CLUSTERS
    return pa.table(columns | {"w": weight, "y": outcome, "psu": cluster, "stratum": stratum})


def margins_of(units, terms):
    parts = []
    for name, count in terms.items():
        leaning = units[name].to_pandas().value_counts().sort_index() * np.linspace(1.4, 0.7, count)
        counts = POPULATION * leaning / leaning.sum()
        parts.append(
            pd.DataFrame({"variable": name, "level": counts.index, "count": counts.values})
        )
    return pd.concat(parts)


def write(rows, folder, kind="plain"):
    terms, many = TWELVE_MARGINS if kind == "wide" else SIX_MARGINS, kind == "many"
    folder.mkdir(parents=True, exist_ok=True)
    generator = np.random.default_rng(2022)
    first = draw(generator, min(rows, CHUNK), rows, terms, many)
    margins_of(first, terms).to_csv(folder / "margins.csv", index=False)
    with pq.ParquetWriter(folder / "survey.parquet", first.schema) as writer:
        writer.write_table(first)
        for start in range(CHUNK, rows, CHUNK):
            writer.write_table(draw(generator, min(CHUNK, rows - start), rows, terms, many))


if __name__ == "__main__":
    write(int(sys.argv[1]), Path(sys.argv[2]), *sys.argv[3:])
