"""From a model's text to code that runs: interpreted, or compiled by way of the user's cache."""

import json
import os
import sys
import threading
import time
import warnings
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Literal
from weakref import WeakValueDictionary

from ._native import Design, Machine
from ._results import BuildError, CargoMissing, ModelWarning, Report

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
    """All that it takes to make a filter again. Files that the model names lie beside `path`."""

    path: Path
    text: str
    precision: Precision
    # A recipe that an earlier release stored has no such field, and reads this default.
    interpreted: bool = False


@dataclass(frozen=True)
class Program:
    """What the copies of one filter share."""

    recipe: Recipe
    machine: Machine
    report: Report

    @cached_property
    def fingerprint(self) -> int:
        """Only a pickle needs it, and for an interpreted model it takes a while."""
        return self.machine.fingerprint()


_living: WeakValueDictionary[tuple[Recipe, int], Program] = WeakValueDictionary()


def _compiled(design: Design, name: str, is_double: bool) -> Machine:
    progress = Progress(name)
    try:
        return design.compile(is_double, cache_folder(), progress.start)
    finally:
        progress.finish()


def _machine(design: Design, name: str, is_double: bool, compile: bool | None) -> Machine:
    if compile:
        return _compiled(design, name, is_double)
    if compile is None:
        try:
            return _compiled(design, name, is_double)
        except CargoMissing:
            pass
        except BuildError as error:
            warnings.warn(f"{name} is interpreted, since it could not be compiled: {error}", stacklevel=4)
    return design.interpret(is_double)


def build(path: Path, text: str | None, precision: Precision, compile: bool | None, *, warn: bool) -> Program:
    if precision not in ("f32", "f64"):
        raise ValueError(f'`precision` must be "f32" or "f64", not {precision!r}')
    if compile not in (True, False, None):
        raise ValueError(f"`compile` must be True, False or None, not {compile!r}")
    design = Design(path, text)
    if warn and (found := design.warnings()):
        warnings.warn(found, ModelWarning, stacklevel=3)
    fields, printed = design.report()
    report = Report(json.loads(fields), printed)
    machine = _machine(design, report.name, precision == "f64", compile)
    return Program(Recipe(path.absolute(), design.text(), precision, not machine.is_compiled()), machine, report)


def identify(program: Program) -> tuple[Recipe, int]:
    """What a pickle stores, for `rebuild` to find this program by."""
    _living[program.recipe, program.fingerprint] = program
    return program.recipe, program.fingerprint


def rebuild(recipe: Recipe, fingerprint: int) -> Program:
    """The program of a stored filter, on its own back end if that can be had. A thousand alike are designed once."""
    program = _living.get((recipe, fingerprint))
    if program is None:
        program = build(recipe.path, recipe.text, recipe.precision, False if recipe.interpreted else None, warn=False)
        _living[recipe, fingerprint] = program
    return program
