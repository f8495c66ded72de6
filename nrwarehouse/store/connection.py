"""Opens the file for one command, as one transaction."""

import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, Literal

import duckdb
import sqlalchemy as sa

from nrwarehouse.errors import NrwError
from nrwarehouse.machine import Resources
from nrwarehouse.sqltext import literal, reason
from nrwarehouse.store import schema
from nrwarehouse.store.session import Session

LOCK_WAIT_SECONDS = 5.0
# With "none" the file is not opened, and the session only computes.
Access = Literal["none", "read", "write", "create"]

_IN_USE = ("lock", "already attached", "used by another process", "already open")


@contextmanager
def transaction(path: Path, access: Access, resources: Resources) -> Iterator[Session]:
    """Commit if the block ends well. The file is held only for as long as the block runs."""
    try:
        with _transaction(path, access, resources) as session:
            yield session
    except (duckdb.Error, sa.exc.DBAPIError) as error:
        cause = getattr(error, "orig", error)
        if isinstance(cause, duckdb.InterruptException):
            raise KeyboardInterrupt from None
        if isinstance(cause, duckdb.OutOfMemoryException):
            raise NrwError(
                "DuckDB ran out of memory or of disk to spill to, and nothing was changed. "
                "Raise --memory-limit, lower --threads, or free the disk that holds the warehouse."
            ) from error
        raise NrwError(f"DuckDB stopped: {reason(cause)} Nothing was changed.") from error
    except RuntimeError as error:
        # DuckDB turns Ctrl-C into this.
        if "interrupted" in str(error):
            raise KeyboardInterrupt from None
        raise


@contextmanager
def _transaction(path: Path, access: Access, resources: Resources) -> Iterator[Session]:
    spill = Path(tempfile.gettempdir()) / f"nrw-{os.getpid()}" if access == "none" else path
    with _connected(spill, resources) as session:
        if access == "none":
            yield session
        else:
            yield from _opened(session, path, access)


def _opened(session: Session, path: Path, access: Access) -> Iterator[Session]:
    if path.is_dir():
        raise NrwError(f"{path} is a folder. Give --db the name of a warehouse file.")
    absent = not path.exists() or path.stat().st_size == 0
    revision = None
    if not absent:
        # Opening a file to write can change it, so first see whose it is.
        with _attached(session, path, read_only=True):
            revision = schema.revision(session, path)
            if access == "read" and revision == schema.latest():
                yield session
                return
    if revision is None and access != "create":
        raise NrwError(
            f"There is no warehouse at {path}. Make one with `nrw load survey` or `nrw demo`, "
            "or name another with --db."
        )
    if absent:
        _make_room(path)
    with _attached(session, path, read_only=False):
        # Another command may have made or migrated the file meanwhile.
        if revision != schema.latest():
            revision = schema.revision(session, path)
        try:
            if revision != schema.latest():
                schema.migrate(session)
            if access != "read":
                yield session
                return
        except BaseException:
            if absent and revision is None:
                with suppress(OSError):
                    path.unlink()
            raise
    with _attached(session, path, read_only=True):
        yield session


def _make_room(path: Path) -> None:
    if not path.parent.is_dir():
        raise NrwError(f"The folder {path.parent} does not exist. Make it, or change --db.")
    # DuckDB refuses an empty file, such as mktemp leaves.
    if path.exists() and path.stat().st_size == 0:
        path.unlink(missing_ok=True)


@cache
def _engine() -> sa.Engine:
    from duckdb_sqlalchemy import ConnectionWrapper

    def connect() -> ConnectionWrapper:
        # The dialect's own way to connect first lists DuckDB's settings, which takes 50 ms.
        offline: Any = {"autoinstall_known_extensions": False, "autoload_known_extensions": False}
        return ConnectionWrapper(duckdb.connect(config=offline))

    return sa.create_engine("duckdb://", creator=connect, poolclass=sa.NullPool)


@contextmanager
def _connected(path: Path, resources: Resources) -> Iterator[Session]:
    settings = {
        "enable_progress_bar": False,
        "python_enable_replacements": False,
        "temp_directory": f"{path.absolute()}.tmp",
        "threads": resources.threads,
        "memory_limit": resources.sql_bytes and f"{resources.sql_bytes}B",
    }
    with _engine().connect() as connection:
        session = Session(connection, resources)
        session.duck.execute(
            ";".join(f"SET {k} = {literal(str(v))}" for k, v in settings.items() if v is not None)
        )
        with session.closing:
            yield session


@contextmanager
def _attached(session: Session, path: Path, read_only: bool) -> Iterator[None]:
    # In place of any earlier look at the file. The last attachment ends with the connection.
    session.duck.execute("USE memory; DETACH DATABASE IF EXISTS warehouse")
    _attach(session, path, read_only)
    with session.connection.begin():
        yield


def _attach(session: Session, path: Path, read_only: bool) -> None:
    # Under a fixed name, a file called units.duckdb does not make `units.survey` ambiguous.
    options = "READ_ONLY" if read_only else "STORAGE_VERSION 'v1.0.0'"
    attach = f"ATTACH {literal(str(path.absolute()))} AS warehouse (TYPE duckdb, {options})"
    deadline = time.monotonic() + LOCK_WAIT_SECONDS
    while True:
        try:
            session.duck.execute(attach)
            session.duck.execute("USE warehouse")
            return
        except duckdb.Error as error:
            said = reason(error).replace(str(path.absolute()), path.name)
            if not any(
                sign in said.replace(path.name, "").replace("block", "") for sign in _IN_USE
            ):
                raise NrwError(
                    f"Cannot open {path} as a warehouse, and it was left as it is: {said} "
                    "Name another file with --db."
                ) from None
            if time.monotonic() > deadline:
                raise NrwError(
                    f"{path} is locked: it is in use by another program. Wait for that to finish, "
                    "or close its connection, and try again."
                ) from None
        time.sleep(0.1)
