"""Saves and reads margin sets."""

import hashlib
import json
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from nrwarehouse.bands import Band
from nrwarehouse.inputs import MarginSet, MarginTable
from nrwarehouse.rows import rows, text_lists
from nrwarehouse.store import catalog
from nrwarehouse.store.session import Session, now


def save(session: Session, name: str, tables: Sequence[MarginTable], source: str) -> None:
    digest = hashlib.sha256()
    for number, table in enumerate(tables):
        key = {"margin_set": name, "margin": number}
        variables, ranges = pa.array([table.variables]), json.dumps(table.ranges)
        errors = None if table.errors is None else table.errors.to_numpy()
        session.insert(
            "margins",
            rows(
                **key,
                variables=variables,
                shares=table.shares,
                ranges=ranges,
                sample_size=table.sample_size,
            ),
        )
        size = len(table.counts)
        levels = text_lists([table.levels[v].to_numpy(object) for v in table.variables], size)
        cells = rows(
            **key, position=np.arange(size), levels=levels, count=table.counts.to_numpy(), se=errors
        )
        session.insert("margin_cells", cells)
        held = (
            table.sample_size,
            table.shares,
            ranges,
            table.variables,
            cells.drop_columns(list(key)).to_pydict(),
        )
        digest.update(repr(held).encode())
    fingerprint = digest.hexdigest()[:16]
    record = rows(margin_set=name, source=source, fingerprint=fingerprint, loaded_at=now())
    session.insert("margin_sets", record)


def read(session: Session, name: str) -> MarginSet:
    name = catalog.find(session, "margins", name)
    (record,) = session.records("catalog.margin_set", name=name)
    tables = [
        MarginTable(
            pd.DataFrame(np.stack(cells["levels"].to_list()), columns=cells["variables"].iloc[0]),
            cells["count"].reset_index(drop=True),
            bool(cells["shares"].iloc[0]),
            cells["se"].reset_index(drop=True) if cells["se"].notna().all() else None,
            {name: Band(*band) for name, band in json.loads(cells["ranges"].iloc[0]).items()},
            cells["sample_size"].iloc[0] if cells["sample_size"].notna().all() else None,
        )
        for _, cells in session.frame("catalog.margin_cells", name=name).groupby("margin")
    ]
    return MarginSet(name, tables, record["fingerprint"])


def as_rows(tables: Sequence[MarginTable]) -> pd.DataFrame:
    """The margins as the `margins` view would show them."""
    parts = [
        pd.DataFrame(
            {
                "variables": [table.variables] * len(table.counts),
                "levels": table.levels.to_numpy().tolist(),
                "count": table.counts,
                "se": np.nan if table.errors is None else table.errors,
                "share": table.counts / table.counts.sum(),
            }
        )
        for table in tables
    ]
    return pd.concat(parts, ignore_index=True)
