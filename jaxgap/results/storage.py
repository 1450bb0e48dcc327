"""Nested dicts of arrays and plain values, as versioned HDF5 files that are written whole or not at all.

A dict is a group and an array a dataset. A group's other values are in its JSON dataset `plain`.
A list of dicts is a group marked `list`, with members named by position.
"""

import hashlib
import io
import json
import os
from typing import Any

import numpy as np

from jaxgap.errors import InputError
from jaxgap.files import write_atomically
from jaxgap.results.migrations import Tree, migrated

FORMAT_VERSION = 3
WORTH_COMPRESSING, LARGEST_CHUNK = 1024, 2**22  # bytes


def _is_group(value: Any) -> bool:
    return isinstance(value, dict) or (isinstance(value, list) and any(isinstance(item, dict) for item in value))


def _json(plain: Any) -> str:
    return json.dumps(plain, sort_keys=True, default=lambda number: number.item())


def digest(tree: Any) -> str:
    """A fingerprint of a tree's content."""
    if isinstance(tree, np.ndarray):
        content = f"{tree.dtype.str}{tree.shape}".encode() + tree.tobytes()
    elif _is_group(tree):
        items = sorted(tree.items()) if isinstance(tree, dict) else enumerate(tree)
        content = _json([(name, digest(value)) for name, value in items]).encode()
    else:
        content = _json(tree).encode()
    return hashlib.sha256(content).hexdigest()


def _write_array(group: Any, name: str, array: np.ndarray, written: dict[str, Any]) -> None:
    if array.nbytes < WORTH_COMPRESSING:
        group[name] = array
    elif (key := digest(array)) in written:
        group[name] = written[key]  # a second name for the same dataset
    else:
        chunks = array.shape if array.nbytes < LARGEST_CHUNK else True
        written[key] = group.create_dataset(name, data=array, chunks=chunks, shuffle=True, compression="gzip")


def _write(group: Any, tree: Any, written: dict[str, Any]) -> None:
    if isinstance(tree, list):
        group.attrs["list"], tree = len(tree), {str(index): item for index, item in enumerate(tree)}
    plain = {}
    for name, value in tree.items():
        if isinstance(value, np.ndarray):
            _write_array(group, name, value, written)
        elif _is_group(value):
            _write(group.create_group(name), value, written)
        else:
            plain[name] = value
    if plain:
        group["plain"] = np.bytes_(_json(plain))


def _read(group: Any) -> Any:
    tree: Tree = {}
    for name, item in group.items():
        if name == "plain":
            tree |= json.loads(item[()])
        else:
            tree[name] = item[...] if hasattr(item, "dtype") else _read(item)
    return [tree[str(index)] for index in range(group.attrs["list"])] if "list" in group.attrs else tree


def save_tree(path: str | os.PathLike[str], kind: str, tree: Tree) -> None:
    import h5py  # slow to import, and most runs store nothing

    image = io.BytesIO()
    # This version of the layout has checksums on its own structure.
    with h5py.File(image, "w", libver=("v110", "v110")) as file:
        file.attrs.update(
            format=np.bytes_(f"jaxgap {kind}"), format_version=FORMAT_VERSION, sha256=np.bytes_(digest(tree))
        )
        _write(file, tree, {})
    write_atomically(path, image.getvalue())


def load_tree(path: str | os.PathLike[str], kind: str) -> Tree:
    import h5py

    try:
        handle = open(path, "rb")  # noqa: SIM115
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    try:
        with handle, h5py.File(handle, "r") as file:
            found = bytes(file.attrs.get("format", b"")).decode()
            if found != f"jaxgap {kind}":
                actual = f": it is a {found}" if found.startswith("jaxgap ") else ""
                raise InputError(f"{path} is not a jaxgap {kind}{actual}")
            if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
                raise InputError(f"{path} has format version {version}, from a newer jaxgap: upgrade to read it")
            tree, expected = _read(file), bytes(file.attrs["sha256"]).decode()
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError):
        raise InputError(f"{path} is damaged, or is not a jaxgap {kind}; it has been left as it is") from None
    if digest(tree) != expected:
        raise InputError(f"{path} is damaged: its content does not match its checksum; it has been left as it is")
    return migrated(tree, kind, version)
