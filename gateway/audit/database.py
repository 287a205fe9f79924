"""Opening the audit log: to read, without leaving a mark, or to write, as its only gateway."""

import os
import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from pathlib import Path

from sqlite_utils import Database

from gateway.audit.chain import head_is_sound, migrations_digest
from gateway.audit.migrations import APPLICATION_ID, FORMAT, migrations, read_as_format_2
from gateway.errors import InputError, Problem, bad_input
from gateway.files.text import reason, size_of

WRITE_LOCK = "write.lock"
_MAGIC = b"SQLite format 3\0"
# A larger log takes too long to check page by page at every start. `audit verify` does that.
_CHECKED_BYTES = 256 * 2**20
# What a row that is not as we wrote it can raise, on its way through SQLite, JSON and pydantic.
DAMAGE = (sqlite3.Error, ValueError, LookupError, TypeError, AttributeError)
_PASSING = (
    sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED, sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR,
    sqlite3.SQLITE_PROTOCOL,
)  # fmt: skip


class UnavailableError(InputError):
    """The log cannot be used now, for a cause that can pass: a lock, or a full or failing disk."""

    def __init__(self, cause: str, path: Path) -> None:
        super().__init__(Problem(cause, path))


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


def sync_folder(folder: Path) -> None:
    """Make a new file's name outlast a power cut."""
    if os.name == "posix":
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)


@contextmanager
def reading(path: Path) -> Iterator[sqlite3.Connection]:
    """Read one snapshot of the log. Under WAL a reader, however slow, holds up no writer."""
    try:
        with closing(_connect_read_only(path)) as db:
            _begin_reading(db, path)
            yield db
    except DAMAGE as error:
        raise_if_interrupted(error)
        if _can_pass(error, path):
            raise UnavailableError(f"cannot be read: {error}", path) from None
        raise bad_input(f"is damaged: {error}", path) from error


def attach(db: sqlite3.Connection, path: Path, name: str) -> None:
    """Add a log that `reading` holds open. If that made no side files, it cannot be changing."""
    mode = "mode=ro" if any(file.exists() for file in side_files(path)) else "immutable=1"
    db.execute(f"ATTACH ? AS {name}", [f"{path.resolve().as_uri()}?{mode}"])


def heed_ctrl_c(db: sqlite3.Connection) -> None:
    """Let Python see Ctrl-C during a query that runs long without giving a row."""
    db.set_progress_handler(lambda: 0, 100_000)


def raise_if_interrupted(error: Exception) -> None:
    """SQLite turns a KeyboardInterrupt in its progress handler into an error of its own."""
    if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_INTERRUPT:
        raise KeyboardInterrupt from None


def refusal_of(db: sqlite3.Connection) -> str | None:
    """Why no step can be added to a log of ours, apart from damaged pages."""
    known = [migration.name for migration in migrations.pending(Database(memory=True))]
    applied = [m.name for m in migrations.applied(Database(db, execute_plugins=False))]
    if applied != known[: db.execute("PRAGMA user_version").fetchone()[0]]:
        return "its record of migrations does not match its format"
    return None if head_is_sound(db) else "its last step is not as written"


def open_for_writing(path: Path) -> sqlite3.Connection:
    """Create or migrate the log. A file that is not a sound log of ours is refused, untouched."""
    try:
        if path.exists() and size_of(path):
            _check_before_writing(path)
        db = sqlite3.connect(path, timeout=1.0, isolation_level=None, check_same_thread=False)
    except (sqlite3.Error, OSError) as error:
        raise failure("the audit log cannot be opened", error, path) from None
    try:
        with ExitStack() as on_failure:
            on_failure.callback(db.close)
            with turn_to_write(path, 1.0):
                _prepare(db)
            on_failure.pop_all()
    except sqlite3.Error as error:
        raise failure("the audit log cannot be written", error, path) from None
    return db


def failure(what: str, error: Exception, path: Path) -> InputError:
    """What to raise for an error of SQLite or the system: UnavailableError if it can pass."""
    cause = f"{what}: {reason(error)}"
    return UnavailableError(cause, path) if _can_pass(error, path) else bad_input(cause, path)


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


def sole_use(path: Path, purpose: str, refusal: str) -> AbstractContextManager[None]:
    """Be the only process that uses the log for this purpose, or raise the refusal."""
    if not path.parent.is_dir():
        raise bad_input("the audit log cannot be created: its folder does not exist", path)
    return _lock(path, purpose, 0.2, bad_input(refusal, path))


def turn_to_write(path: Path, patience_s: float) -> AbstractContextManager[None]:
    """Hold this around whatever writes the log or checkpoints its WAL.

    SQLite before 3.51.3 can corrupt a database if one connection checkpoints while another
    commits. Its own write lock does not cover the checkpoint that follows a commit.
    """
    return _lock(path, WRITE_LOCK, patience_s, UnavailableError("database is locked", path))


@contextmanager
def _lock(path: Path, suffix: str, patience_s: float, if_held: InputError) -> Iterator[None]:
    """Lock an empty database beside the log. That works on every system, and ends with us."""
    try:
        lock = sqlite3.connect(
            f"{path.resolve()}.{suffix}",
            timeout=patience_s,
            isolation_level=None,
            check_same_thread=False,
        )
    except sqlite3.Error as error:
        raise failure("the audit log's folder cannot be written", error, path) from None
    with closing(lock):
        try:
            lock.execute("PRAGMA journal_mode = OFF")
            lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.Error as error:
            held = error.sqlite_errorcode == sqlite3.SQLITE_BUSY
            raise if_held if held else failure("cannot be locked", error, path) from None
        yield


def _can_pass(error: Exception, path: Path) -> bool:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    if code == sqlite3.SQLITE_CANTOPEN:
        # SQLite does not say why it cannot create a file.
        return path.parent.is_dir() and not shutil.disk_usage(path.parent).free
    return code in _PASSING


def _connect_read_only(path: Path, timeout_s: float = 5.0) -> sqlite3.Connection:
    # Closing any handle on a file drops the process's POSIX locks on it, so only SQLite opens it.
    size_of(path)
    uri = path.resolve().as_uri()
    # Only a connection that may write removes WAL's side files as it closes. Side files that
    # belong to an auditor's account could keep the gateway from starting.
    at_rest = not any(file.exists() for file in side_files(path))
    mode = "rw" if at_rest else "ro"
    try:
        db = sqlite3.connect(f"{uri}?mode={mode}", uri=True, timeout=timeout_s)
    except sqlite3.Error as error:
        raise failure("cannot be read", error, path) from None
    try:
        db.execute("PRAGMA schema_version")
    except sqlite3.Error as error:
        db.close()
        if error.sqlite_errorcode == sqlite3.SQLITE_NOTADB:
            raise bad_input("is not an audit log: it is no SQLite database", path) from None
        if error.sqlite_errorcode == sqlite3.SQLITE_CORRUPT:
            raise
        if not at_rest or error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
            raise failure("cannot be read", error, path) from None
        # The log is at rest in a read-only folder or on a full disk, where WAL has no side files.
        db = sqlite3.connect(f"{uri}?immutable=1", uri=True)
    db.isolation_level = None
    db.text_factory = lambda text: text.decode(errors="surrogateescape")
    return db


def _begin_reading(db: sqlite3.Connection, path: Path) -> None:
    db.execute("BEGIN")
    if db.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
        raise bad_input("is not an audit log of rlc-gateway", path)
    version = db.execute("PRAGMA user_version").fetchone()[0]
    if version > FORMAT:
        cause = f"is from a newer release: it has format {version}, and this one knows {FORMAT}"
        raise bad_input(cause, path)
    if version < 2:
        read_as_format_2(db)
    db.execute("PRAGMA query_only = ON")


def _check_before_writing(path: Path) -> None:
    try:
        with closing(_connect_read_only(path, timeout_s=1.0)) as db:
            tables = {name for (name,) in db.execute("SELECT tbl_name FROM sqlite_master")}
            if tables <= {migrations.migrations_table}:
                return  # The log is empty, or its creation was cut short.
            _begin_reading(db, path)
            small = size_of(path) <= _CHECKED_BYTES
            found = db.execute("PRAGMA quick_check(1)").fetchone()[0] if small else "ok"
            if refusal := refusal_of(db) if found == "ok" else found:
                raise ValueError(refusal)
    except DAMAGE as error:
        if _can_pass(error, path):
            raise
        cause = f"is damaged: {error}. Move it aside, and a new log will be started"
        raise bad_input(cause, path) from None


def _prepare(connection: sqlite3.Connection) -> None:
    db = Database(connection, execute_plugins=False)
    if not db.table_names() and db.journal_mode != "wal":
        # A kill before WAL is on would leave a journal file, which a read-only check cannot undo.
        db.execute("PRAGMA journal_mode = MEMORY")
        db.execute("PRAGMA auto_vacuum = INCREMENTAL")  # So that a prune gives the space back.
    db.enable_wal()
    db.execute("PRAGMA synchronous = FULL")  # Nothing less keeps a commit through a power cut.
    db.execute(f"PRAGMA journal_size_limit = {64 * 2**20}")
    # One transaction, so that a kill leaves the log wholly in the old format or in the new.
    with transaction(connection):
        if migrations.pending(db) or not connection.execute("SELECT step FROM head").fetchone()[0]:
            migrations.apply(db)
            connection.execute("UPDATE head SET migrations = ?", [migrations_digest(connection)])
        else:
            connection.execute("UPDATE head SET step = step")  # Find out now whether we may write.
