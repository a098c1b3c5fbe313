"""The data of a fit: rows of measurements, from a file or from Python."""

import difflib
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeAlias

from mpi4py import MPI

from gekp_fenicsx.errors import InputError, warn
from gekp_fenicsx.io.spreadsheets import MOST_ROWS, Sheet, column_name, read_sheet
from gekp_fenicsx.parallel import on_root
from gekp_fenicsx.plate.model.fields import number
from gekp_fenicsx.studies.quantities import QUANTITIES
from gekp_fenicsx.studies.summary_rows import labelled_summaries, unlabelled_summaries

#: A CSV file, or its rows
Data: TypeAlias = str | os.PathLike[str] | Iterable[Mapping[str, float]]

#: What can be measured, and the analysis that gives it
KINDS = {
    "deflection": "solve",
    "frequency": "modes",
    "pull_in_voltage": "pull_in",
    "load_factor": "buckle",
}
_COLUMNS = (*KINDS, "x", "y", "mode", "sigma", *QUANTITIES)
_MOST_MODES = 200
#: No plate gives more than this in any units. Instruments write 9.9e37 for a reading out of range.
_LARGEST = 1e30
#: No run is as accurate as this share of its value, so a smaller sigma is a slip.
_LEAST_SIGMA = 1e-15


@dataclass(frozen=True)
class Measurement:
    """One row.

    Attributes:
        kind: One of `KINDS`.
        value: What was measured.
        sigma: Its standard deviation, if that is known.
        point: Where a deflection was measured.
        mode: The number of a frequency or a load factor, from 1.
        options: Those that the row sets.
        place: Its line or row and its file, for messages, as in ``line 3 of 'a.csv'``.
    """

    kind: str
    value: float
    sigma: float | None
    point: tuple[float, ...]
    mode: int
    options: Mapping[str, float]
    place: str


def read_measurements(data: Data, comm: MPI.Comm) -> list[Measurement]:
    """Return the checked rows, without those that sum up others. Collective; rank 0 reads."""
    is_file = isinstance(data, str | os.PathLike)
    source, noun = (repr(str(data)), "line") if is_file else ("the data", "row")
    try:
        if isinstance(data, str | os.PathLike):
            sheet = comm.bcast(on_root(comm, lambda: read_sheet(Path(data), _COLUMNS, KINDS)))
        else:
            sheet = _as_sheet(data)
        rows = _measurements(_without_summaries(sheet, noun, source), noun, source)
    except (InputError, OSError) as error:
        raise InputError(
            f"cannot use {source}: {getattr(error, 'strerror', None) or error}"
        ) from None
    if sheet.others:
        warn(f"the data's columns {', '.join(map(repr, sheet.others[:10]))} are not used")
    if sheet.units:
        units = ", ".join(f"{name} in {unit}" for name, unit in sheet.units.items())
        warn(f"the data give {units}; no unit is converted, so they must fit the other input")
    return rows


def _as_sheet(data: Iterable[Mapping[str, float]]) -> Sheet:
    rows, labels, others = {}, {}, set()
    for place, row in enumerate(data if isinstance(data, Iterable) else [data], 1):
        if not isinstance(row, Mapping) or place > MOST_ROWS:
            raise InputError(
                f"give a file, or up to {MOST_ROWS:,} dicts such as {{'frequency': 3.2}}"
            )
        named = {column_name(str(key))[0]: value for key, value in row.items() if value is not None}
        others |= named.keys() - _COLUMNS
        rows[place] = {
            k: number(v, f"row {place}: the {k}") for k, v in named.items() if k in _COLUMNS
        }
        labels[place] = [str(value) for key, value in named.items() if key not in _COLUMNS]
    return Sheet(rows, {}, sorted(others), labels)


def _without_summaries(sheet: Sheet, noun: str, source: str) -> Sheet:
    """Pass over the rows that are labelled as summaries, and question those that look like one."""
    summaries = labelled_summaries(sheet.labels)
    for place, label in summaries.items():
        warn(
            f"{noun} {place} of {source} is passed over, as {label[:40]!r} marks a summary of "
            "other rows; if it is a measurement, label it otherwise"
        )
    rows = {place: row for place, row in sheet.rows.items() if place not in summaries}
    for kind in KINDS:
        for suspect in unlabelled_summaries(rows, sheet.labels, kind):
            finding = f"the {kind} is the {suspect.statistic} of those above it"
            if suspect.is_certain:
                raise InputError(
                    f"{noun} {suspect.place}: {finding}; delete that {noun}, or move it up if it "
                    "is a measurement"
                )
            warn(f"{noun} {suspect.place} of {source}: {finding}; delete it if it is a summary")
    return replace(sheet, rows=rows)


def _measurements(sheet: Sheet, noun: str, source: str) -> list[Measurement]:
    """Return the rows of a sheet, once its columns and each row are checked."""
    given = {name for row in sheet.rows.values() for name in row}
    for name in sheet.others:
        # A misspelt column would otherwise drop a thickness or a load.
        near = [each for each in _COLUMNS if name.startswith(f"{each}_")]
        near += difflib.get_close_matches(name, _COLUMNS, 1, 0.75)
        if missing := [each for each in near if each not in given]:
            raise InputError(
                f"unknown column {name!r}; name it {missing[0]!r}, or something unlike that"
            )
    if not sheet.rows:
        raise InputError("there is no measurement")
    rows = []
    for place, row in sheet.rows.items():
        try:
            rows.append(
                _measurement(row, f"{noun} {place} of {source}", has_sigma="sigma" in given)
            )
        except InputError as error:
            raise InputError(f"{noun} {place}: {error}") from None
    for kind in KINDS:
        alike = {
            place: each for place, each in zip(sheet.rows, rows, strict=True) if each.kind == kind
        }
        names = {name for each in alike.values() for name in each.options}
        for place, each in alike.items():
            if missing := sorted(names - each.options.keys()):
                raise InputError(
                    f"{noun} {place}: the {missing[0]} is empty; fill it in on every {noun}"
                )
    return rows


def _measurement(row: Mapping[str, float], place: str, *, has_sigma: bool) -> Measurement:
    """Return one checked row. The caller adds its line to an error."""
    kinds = [kind for kind in KINDS if kind in row]
    if len(kinds) != 1:
        raise InputError(f"give one measurement: a {', a '.join(KINDS)}")
    (kind,), mode, sigma = kinds, row.get("mode", 1), row.get("sigma")
    if kind == "deflection" and not {"x", "y"} <= row.keys():
        raise InputError("a deflection needs its x and its y")
    if kind != "deflection" and row[kind] <= 0:
        raise InputError(f"the {kind} must be positive, not {row[kind]:g}")
    if mode != round(mode) or not 1 <= mode <= _MOST_MODES:
        raise InputError(f"the mode must be a whole number from 1 to {_MOST_MODES}, not {mode:g}")
    if has_sigma and (sigma is None or sigma <= 0):
        raise InputError("sigma must be positive, and given for all measurements or for none")
    if abs(row[kind]) > _LARGEST:
        raise InputError(f"a {kind} of {row[kind]:g} is no measurement; delete or correct it")
    if sigma is not None and sigma < _LEAST_SIGMA * abs(row[kind]):
        raise InputError(f"a sigma of {sigma:g} is below the round-off of the {kind}")
    point = (row["x"], row["y"]) if kind == "deflection" else ()
    options = {name: row[name] for name in QUANTITIES if name in row}
    for name, value in options.items():
        if not (allowed := QUANTITIES[name].range).holds(value):
            raise InputError(f"the {name} must be {allowed.value}, not {value:g}")
    return Measurement(kind, row[kind], sigma, point, round(mode), options, place)
