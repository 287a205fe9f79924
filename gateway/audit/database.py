"""Opening the audit log: to read, without leaving a mark, or to write, as its only gateway."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from sqlite_utils import Database

from gateway.audit.chain import head_is_sound, migrations_digest
from gateway.audit.migrations import APPLICATION_ID, FORMAT, migrations
from gateway.errors import bad_input
from gateway.files.text import reason, size_of

_MAGIC = b"SQLite format 3\0"
# A larger log takes too long to check page by page at every start. `audit verify` does that.
_CHECKED_BYTES = 256 * 2**20
# What a row that is not as we wrote it can raise, on its way through SQLite, JSON and pydantic.
DAMAGE = (sqlite3.Error, ValueError, LookupError, TypeError, AttributeError)


def is_sqlite(path: Path) -> bool:
    size_of(path)
    try:
        with path.open("rb") as file:
            return file.read(len(_MAGIC)) == _MAGIC
    except OSError as error:
        raise bad_input(f"cannot be read: {reason(error)}", path) from None


def side_files(path: Path) -> list[Path]:
    """Where SQLite keeps the changes that are not yet in the file itself, and its index of them."""
    return [Path(f"{os.path.realpath(path)}-{suffix}") for suffix in ("wal", "shm", "journal")]


@contextmanager
def reading(path: Path) -> Iterator[sqlite3.Connection]:
    """One snapshot. Under WAL a reader, however slow, holds up no writer."""
    try:
        with closing(_connect_read_only(path)) as db:
            _check_identity(db, path)
            db.execute("BEGIN")
            yield db
    except DAMAGE as error:
        raise_if_interrupted(error)
        raise bad_input(f"is damaged: {error}", path) from error


def heed_ctrl_c(db: sqlite3.Connection) -> None:
    """Gives Python a turn now and then, within a query that may be long without a row."""
    db.set_progress_handler(lambda: 0, 100_000)


def raise_if_interrupted(error: Exception) -> None:
    """SQLite swallows a KeyboardInterrupt that comes in such a turn, and reports its own error."""
    if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_INTERRUPT:
        raise KeyboardInterrupt from None


def open_for_writing(path: Path) -> sqlite3.Connection:
    """Creates or migrates it. A file that is not a sound log of ours is refused, untouched."""
    try:
        if path.exists() and size_of(path):
            _check_before_writing(path)
        db = sqlite3.connect(path, timeout=1.0, isolation_level=None, check_same_thread=False)
    except (sqlite3.Error, OSError) as error:
        raise bad_input(f"the audit log cannot be opened: {reason(error)}", path) from None
    try:
        _prepare(db)
    except sqlite3.Error as error:
        db.close()
        raise bad_input(f"the audit log cannot be written: {error}", path) from None
    return db


@contextmanager
def transaction(db: sqlite3.Connection) -> Iterator[None]:
    """Takes the write lock first, so that the head read inside it is still the head at the end."""
    db.execute("BEGIN IMMEDIATE")
    try:
        yield
        db.execute("COMMIT")
    finally:
        if db.in_transaction:
            db.execute("ROLLBACK")


@contextmanager
def sole_use(path: Path, purpose: str, refusal: str) -> Iterator[None]:
    """A lock beside the log. SQLite's own locking works on every system, and dies with us."""
    if not path.parent.is_dir():
        raise bad_input("the audit log cannot be created: its folder does not exist", path)
    real = path.resolve()
    try:
        lock = sqlite3.connect(f"{real}.{purpose}", timeout=0.2, isolation_level=None)
    except sqlite3.Error as error:
        raise bad_input(f"the audit log's folder cannot be written: {error}", path) from None
    with closing(lock):
        try:
            lock.execute("PRAGMA journal_mode = OFF")
            lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.Error as error:
            busy = error.sqlite_errorcode == sqlite3.SQLITE_BUSY
            raise bad_input(refusal if busy else f"cannot be locked: {error}", path) from None
        yield


def _connect_read_only(path: Path) -> sqlite3.Connection:
    # Closing any handle on a file drops the process's POSIX locks on it, so only SQLite opens it.
    size_of(path)
    uri = path.resolve().as_uri()
    # Only a connection that may write clears WAL's side files away as it closes. Left behind
    # under an auditor's name, they could keep the gateway from starting.
    at_rest = not any(file.exists() for file in side_files(path))
    mode = "rw" if at_rest else "ro"
    try:
        db = sqlite3.connect(f"{uri}?mode={mode}", uri=True, isolation_level=None)
    except sqlite3.Error as error:
        raise bad_input(f"cannot be read: {error}", path) from None
    try:
        db.execute("PRAGMA query_only = ON")
        db.execute("PRAGMA schema_version")
    except sqlite3.Error as error:
        db.close()
        if error.sqlite_errorcode == sqlite3.SQLITE_NOTADB:
            raise bad_input("is not an audit log: it is no SQLite database", path) from None
        if error.sqlite_errorcode == sqlite3.SQLITE_CORRUPT:
            raise
        if not at_rest or error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
            raise bad_input(f"cannot be read: {error}", path) from None
        # A log at rest in a folder that we may not write, where WAL's side files cannot be made.
        db = sqlite3.connect(f"{uri}?immutable=1", uri=True, isolation_level=None)
    db.text_factory = lambda text: text.decode(errors="surrogateescape")
    return db


def _check_identity(db: sqlite3.Connection, path: Path) -> None:
    if db.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
        raise bad_input("is not an audit log of rlc-gateway", path)
    version = db.execute("PRAGMA user_version").fetchone()[0]
    if version > FORMAT:
        cause = f"is from a newer release: it has format {version}, and this one knows {FORMAT}"
        raise bad_input(cause, path)


def _check_before_writing(path: Path) -> None:
    try:
        with closing(_connect_read_only(path)) as db:
            tables = {name for (name,) in db.execute("SELECT tbl_name FROM sqlite_master")}
            if tables <= {migrations.migrations_table}:
                return  # Empty, or its creation was cut short.
            _check_identity(db, path)
            known = {migration.name for migration in migrations.pending(Database(memory=True))}
            applied = {m.name for m in migrations.applied(Database(db, execute_plugins=False))}
            if applied - known:
                raise bad_input(f"is from a newer release: it has {min(applied - known)}", path)
            db.execute("BEGIN")
            small = size_of(path) <= _CHECKED_BYTES
            found = db.execute("PRAGMA quick_check(1)").fetchone()[0] if small else "ok"
            if found != "ok" or not head_is_sound(db):
                raise ValueError("its last step is not as written" if found == "ok" else found)
    except DAMAGE as error:
        cause = f"is damaged: {error}. Move it aside, and a new log will be started"
        raise bad_input(cause, path) from None


def _prepare(connection: sqlite3.Connection) -> None:
    db = Database(connection, execute_plugins=False)
    if not db.table_names() and db.journal_mode != "wal":
        # A kill before WAL is on would leave a journal, which no check that only reads gets past.
        db.execute("PRAGMA journal_mode = MEMORY")
        db.execute("PRAGMA auto_vacuum = INCREMENTAL")  # So that a prune gives the space back.
    db.enable_wal()
    db.execute("PRAGMA synchronous = FULL")  # Nothing less keeps a commit through a power cut.
    db.execute(f"PRAGMA journal_size_limit = {64 * 2**20}")
    migrating = bool(migrations.pending(db))
    migrations.apply(db)
    with transaction(connection):
        if migrating or not connection.execute("SELECT step FROM head").fetchone()[0]:
            connection.execute("UPDATE head SET migrations = ?", [migrations_digest(connection)])
        else:
            connection.execute("UPDATE head SET step = step")  # Shows now that we may write.
