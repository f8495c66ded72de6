"""Saves and reads margin sets."""

import hashlib
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from nrwarehouse.inputs import MarginSet, MarginTable
from nrwarehouse.rows import rows, text_lists
from nrwarehouse.store import catalog
from nrwarehouse.store.session import Session, now


def save(session: Session, name: str, tables: Sequence[MarginTable], source: str) -> None:
    digest = hashlib.sha256()
    for number, table in enumerate(tables):
        key = {"margin_set": name, "margin": number}
        variables = pa.array([table.variables])
        session.insert("margins", rows(**key, variables=variables, shares=table.shares))
        size = len(table.counts)
        levels = text_lists([table.levels[v].to_numpy(object) for v in table.variables], size)
        cells = rows(**key, position=np.arange(size), levels=levels, count=table.counts.to_numpy())
        session.insert("margin_cells", cells)
        digest.update(f"{table.shares}{table.levels.to_csv()}{table.counts.to_csv()}".encode())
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
        )
        for _, cells in session.frame("catalog.margin_cells", name=name).groupby("margin")
    ]
    return MarginSet(name, tables, record["fingerprint"])
