"""Writing a file whole or not at all."""

import os
import secrets
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import jax

from jaxgap.errors import InputError


def is_first_host() -> bool:
    """Of several processes that share a run, only the first prints and writes."""
    return jax.process_index() == 0


@contextmanager
def _beside(path: str | os.PathLike[str]) -> Iterator[tuple[Path, Path]]:
    """The file that `path` leads to, and a passing name beside it."""
    final = Path(os.path.realpath(path))
    try:
        if final.exists() and not final.is_file():
            raise InputError(f"cannot write {path}: it is not a regular file")
        aside = final.with_name(f".{final.name[:100]}.{secrets.token_hex(4)}.part")
        try:
            yield final, aside
        finally:
            aside.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def write_atomically(path: str | os.PathLike[str], content: bytes) -> None:
    """Write beside the file and rename, so that a failure leaves what was there."""
    with _beside(path) as (final, aside):
        with aside.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        aside.replace(final)


def _holds(descriptor: int, name: Path) -> bool:
    """False if the last holder has removed the file meanwhile."""
    import fcntl  # not on every system

    fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    with suppress(FileNotFoundError):
        return os.path.samestat(os.fstat(descriptor), name.stat())
    return False


@contextmanager
def locked(path: str | os.PathLike[str]) -> Iterator[None]:
    """Refuse a file that another run is using. The system drops the lock when its process ends, however that is."""
    final = Path(os.path.realpath(path))
    name = final.with_name(f".{final.name[:200]}.lock")
    with ExitStack() as stack:
        try:
            while not _holds(stack.enter_context(name.open("ab")).fileno(), name):
                pass
        except BlockingIOError:
            raise InputError(f"the checkpoint {path} is in use by another run: wait, or use another path") from None
        except (ImportError, OSError):  # some cluster file systems have no locks
            warnings.warn(f"cannot lock {path}: make sure that no other run uses it", stacklevel=1)
        stack.callback(name.unlink, missing_ok=True)
        yield


def check_writable(path: str | os.PathLike[str]) -> None:
    """Fail now and not after the run, if a file cannot be put there. Nothing is changed."""
    with _beside(path) as (_, trial):
        trial.write_bytes(bytes(4096))
