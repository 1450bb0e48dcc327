"""The problems that a command's arguments name."""

import argparse
import os
from dataclasses import fields, replace
from typing import Any

from jaxgap.errors import InputError
from jaxgap.examples import example
from jaxgap.formats import Reader
from jaxgap.formats.reading import VARIED
from jaxgap.formats.recognition import problem_files
from jaxgap.model.path import straight


class Problems:
    """A reader for all of the command's options, which keeps what it has `read`.

    With --vary it gives paths, and `s` is then their parameter: its values, or None to search.
    """

    def __init__(self, arguments: argparse.Namespace) -> None:
        options = {option.name: getattr(arguments, option.name) for option in fields(Reader)}
        self._vary, self.s, self.read = getattr(arguments, "vary", None), getattr(arguments, "s", None), list[Any]()
        self.settings = {name.replace("_", "-"): value for name, value in options.items() if name != "format"}
        self.settings |= {name: os.path.basename(options[name]) for name in ("schedule", "driver") if options[name]}
        self.settings["vary"] = self._vary and [*self._vary[:3], self.s]
        if not self._vary:
            self._readers = {0.0: Reader(**options)}
            return
        name, low, high, values = self._vary
        if (option := {"h": "field"}.get(name, name).replace("_", "-")) not in VARIED:
            raise InputError(f"--vary takes one of {', '.join(VARIED)}, not {name!r}; for s itself use --s")
        if options[option := option.replace("-", "_")] is not None:
            raise InputError(f"--vary {name} and --{option.replace('_', '-')} both give its value: leave out one")
        if isinstance(self.s, list) and len(self.s) != 1:
            raise InputError("with --vary, --s takes one value")
        self._fixed_s, self.s = self.s[0] if isinstance(self.s, list) else self.s, values
        self._readers = {end: Reader(**options | {option: end}) for end in (low, high)}

    def __call__(self, path: str) -> Any:
        found = {end: self._problem(reader, path) for end, reader in self._readers.items()}
        if self._vary:
            ends = {end: problem.at(self._fixed_s) for end, problem in found.items()}
            fixed = self._fixed_s is not None
            ends = {
                end: replace(own, origin=own.origin.amended(f"at s = {self._fixed_s:g}")) if fixed else own
                for end, own in ends.items()
            }
            found = {0.0: straight(self._vary[0], ends)}
        self.read.append(found[0.0])
        return found[0.0]

    @staticmethod
    def _problem(reader: Reader, path: str) -> Any:
        if not path.startswith("example:") or os.path.exists(path):
            return reader(path)
        if reader.model:
            raise InputError(f"{path} is 1-in-3SAT, and cannot be read as {reader.model}")
        return reader.adjusted(example(path.removeprefix("example:")))


def study_files(arguments: argparse.Namespace) -> list[str]:
    """With each folder's files in its place, but for a schedule or a driver that lies among them."""
    others = {os.path.realpath(path) for path in (arguments.schedule, arguments.driver) if path}
    lists = [problem_files(path) if os.path.isdir(path) else [path] for path in arguments.files]
    return [path for paths in lists for path in paths if os.path.realpath(path) not in others]
