"""The folder in which compiled code is kept between commands."""

import os
import zlib
from contextlib import suppress
from pathlib import Path

import jax

MOST_BYTES = 2**30
ZSTD = b"\x28\xb5\x2f\xfd"


def _is_whole(content: bytes) -> bool:
    """JAX compresses with Zstandard if it finds it, and otherwise with zlib."""
    try:
        if not content.startswith(ZSTD):
            return bool(zlib.decompress(content))
        from jax._src.compilation_cache import decompress_executable

        return bool(decompress_executable(content))
    except Exception:  # each library has its own
        return False


def tidy(folder: Path, most_bytes: float) -> None:
    """Drop the entries that a kill cut short, which JAX would never replace; then the least used, down to a size."""
    stamp = folder / ".checked"
    with suppress(OSError):  # another command may be tidying too
        checked = stamp.stat().st_mtime if stamp.exists() else 0.0
        stamp.touch()
        entries = [(entry, entry.stat()) for entry in folder.glob("*-cache")]
        for entry, found in sorted(entries, key=lambda own: -max(own[1].st_atime, own[1].st_mtime)):
            most_bytes -= found.st_size
            if most_bytes < 0 or (found.st_mtime >= checked and not _is_whole(entry.read_bytes())):
                entry.unlink(missing_ok=True)


def use_compilation_cache() -> None:
    """Unless none can be written. One that the user has chosen is mended, but has no limit."""
    if chosen := jax.config.jax_compilation_cache_dir:  # type: ignore[attr-defined]
        tidy(Path(chosen), float("inf"))
    else:
        try:
            folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxgap"
            folder.mkdir(parents=True, exist_ok=True)
        except (OSError, RuntimeError):
            return
        if not os.access(folder, os.W_OK):
            return
        tidy(folder, MOST_BYTES)
        jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
