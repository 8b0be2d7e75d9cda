"""From a model's text to its compiled code, by way of the user's cache."""

import json
import os
import sys
import threading
import time
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Literal
from weakref import WeakValueDictionary

from ._native import Design, Machine
from ._results import ModelWarning, Report

Precision = Literal["f32", "f64"]
# The seconds between two dots of the progress line.
TICK = 1.0


def cache_folder() -> Path:
    if chosen := os.environ.get("DSM_CACHE"):
        return Path(chosen)
    usual = {"win32": "AppData/Local", "darwin": "Library/Caches"}.get(sys.platform, ".cache")
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / usual) / "dsm-filter"


class Progress(threading.Thread):
    """A line on stderr while cargo runs."""

    def __init__(self, name: str) -> None:
        super().__init__(daemon=True)
        self.filter_name, self.done = name, threading.Event()

    def run(self) -> None:
        began = time.monotonic()
        print(f"dsm: compiling {self.filter_name} into {cache_folder()} ", end="", file=sys.stderr, flush=True)
        while not self.done.wait(TICK):
            print(".", end="", file=sys.stderr, flush=True)
        print(f" {time.monotonic() - began:.0f} s", file=sys.stderr, flush=True)

    def finish(self) -> None:
        self.done.set()
        if self.ident is not None:
            self.join()


@dataclass(frozen=True)
class Recipe:
    """All that it takes to compile a filter again. Files that the model names lie beside `path`."""

    path: Path
    text: str
    precision: Precision


@dataclass(frozen=True)
class Program:
    """What the copies of one filter share."""

    recipe: Recipe
    machine: Machine
    report: Report


_living: WeakValueDictionary[tuple[Recipe, int], Program] = WeakValueDictionary()


def build(path: Path, text: str | None, precision: Precision, *, warn: bool) -> Program:
    if precision not in ("f32", "f64"):
        raise ValueError(f'`precision` must be "f32" or "f64", not {precision!r}')
    design = Design(path, text)
    if warn and (found := design.warnings()):
        warnings.warn(found, ModelWarning, stacklevel=3)
    fields, printed = design.report()
    report = Report(json.loads(fields), printed)
    progress = Progress(report.name)
    try:
        machine = design.compile(precision == "f64", cache_folder(), progress.start)
    finally:
        progress.finish()
    program = Program(Recipe(path.absolute(), design.text(), precision), machine, report)
    _living[program.recipe, machine.fingerprint()] = program
    return program


def rebuild(recipe: Recipe, fingerprint: int) -> Program:
    """The program of a stored filter. A thousand of one model are designed once."""
    return _living.get((recipe, fingerprint)) or build(recipe.path, recipe.text, recipe.precision, warn=False)
