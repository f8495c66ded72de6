"""Saves the results of simulation studies."""

import pandas as pd
import pyarrow as pa

from nrwarehouse.store.session import Session


def save(session: Session, results: pd.DataFrame) -> None:
    """A study made again with the same settings gives the same rows, and is kept once."""
    for settings in (
        results[["study", "repetitions", "seed", "n"]].drop_duplicates().to_dict("records")
    ):
        session.records(
            "catalog.forget_study", **{str(name): value for name, value in settings.items()}
        )
    session.insert("studies", pa.Table.from_pandas(results, preserve_index=False))
