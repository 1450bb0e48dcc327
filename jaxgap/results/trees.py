"""Dataclasses to and from the nested dicts that files hold."""

from dataclasses import fields, is_dataclass
from typing import Any, get_args, get_origin, get_type_hints


def as_tree(value: Any) -> Any:
    if is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in fields(value)}
    if isinstance(value, dict):
        return {name: as_tree(item) for name, item in value.items()}
    return [as_tree(item) for item in value] if isinstance(value, list) else value


def from_tree(kind: Any, tree: Any) -> Any:
    """An instance of `kind`, whose annotations say which of its fields are dataclasses too."""
    if get_origin(kind) is list:
        return [from_tree(get_args(kind)[0], item) for item in tree]
    kind = next((option for option in (kind, *get_args(kind)) if is_dataclass(option)), None)
    if kind is None or tree is None:
        return tree
    hints = get_type_hints(kind)
    return kind(**{f.name: from_tree(hints[f.name], tree[f.name]) for f in fields(kind) if f.name in tree})
