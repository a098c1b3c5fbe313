"""What the model gives for some measurements, with one run for each specimen and load."""

import re
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gekp_fenicsx.errors import GekpWarning, InputError, SolverError
from gekp_fenicsx.geometry.cells import Array
from gekp_fenicsx.plate.analyses.equilibrium import PastPullIn
from gekp_fenicsx.plate.analyses.system import Buckled
from gekp_fenicsx.plate.results.data import Buckling, Modes, PullIn, Result
from gekp_fenicsx.studies.bench import Bench, Keywords
from gekp_fenicsx.studies.measurements import KINDS, Measurement

#: The kind of a run's rows, and the options that they set
_Run = tuple[str, tuple[tuple[str, float], ...]]

_LOADS = ("pressure", "point_loads", "line_loads")
_ELECTRODE = ("gap", "permittivity", "electrode")
#: More runs than this for each trial would take hours.
_MOST_RUNS = 200
_NUMBER = re.compile(r"[-+]?\d[\d.,]*(e[-+]?\d+)?")


class Prediction(NamedTuple):
    """The model's answer to all rows.

    Attributes:
        values: The value for each row.
        errors: The estimated relative error of each row's run.
        dofs: The size of the largest run.
        notes: The warnings of the runs, each kind once. They have not been shown.
    """

    values: Array
    errors: Array
    dofs: int
    notes: list[str]


class Predictor:
    """The rows, grouped by their runs. Collective.

    Attributes:
        specimens: For each row, the number of its run.
    """

    def __init__(
        self, bench: Bench, rows: Sequence[Measurement], options: Keywords, unknowns: Sequence[str]
    ):
        self._bench, self._rows, self._options = bench, rows, options
        self._factors, self.specimens = np.ones(len(rows)), np.zeros(len(rows), dtype=int)
        groups: dict[_Run, list[int]] = {}
        for place, row in enumerate(rows):
            own = dict(row.options)
            if self._is_proportional(row, unknowns):
                del own["pressure"]
            groups.setdefault((row.kind, tuple(own.items())), []).append(place)
        self._runs: dict[_Run, list[int]] = {}
        for (kind, shared), places in groups.items():
            own = dict(shared)
            if self._is_proportional(rows[places[0]], unknowns):
                # One run serves all pressures. It has the largest, so that its notes are true.
                pressures = [rows[place].options["pressure"] for place in places]
                own["pressure"] = max(pressures, key=abs) or 1.0
                self._factors[places] = np.divide(pressures, own["pressure"])
            self._runs[kind, tuple(own.items())] = places
        if len(self._runs) > _MOST_RUNS:
            raise InputError(
                f"the data need {len(self._runs):,} runs for each trial; the limit is {_MOST_RUNS}"
            )
        for number, places in enumerate(self._runs.values()):
            self.specimens[places] = number

    def _is_proportional(self, row: Measurement, unknowns: Sequence[str]) -> bool:
        """Return whether a row has a pressure of its own, and a deflection in proportion to it."""
        if row.kind != "deflection" or "pressure" not in row.options:
            return False
        varied = {*row.options, *unknowns}
        options, supports = self._options, self._options.get("supports")
        kinds = supports.values() if isinstance(supports, dict) else [supports or ""]
        has_others = len(options.get("point_loads", ())) or options.get("line_loads")
        is_linear = not options.get("large_deflection") and "voltage" not in varied | options.keys()
        return is_linear and not has_others and all(isinstance(kind, str) for kind in kinds)

    def require_inside(self, unknowns: Keywords) -> None:
        """Refuse the first row whose point is not on the plate, by its file and line."""
        rows = [row for row in self._rows if row.point]
        if not rows:
            return
        plate = self._bench.plate({**self._options, **rows[0].options, **unknowns})
        try:
            plate.require_inside([row.point for row in rows])
        except InputError:
            for row in rows:
                try:
                    plate.require_inside([row.point])
                except InputError as error:
                    cause = str(error).replace("the probe", "the point")
                    raise InputError(f"cannot use {row.place}: {cause}") from None

    def __call__(self, changes: Keywords) -> Prediction:
        """Solve each run with the unknowns' values and a tolerance, and keep its notes back.

        Raises:
            InputError: If a run has no result. It names the row, if that may be the cause.
            SolverError: If a solver fails.
        """
        values, errors = np.empty((2, len(self._rows)))
        dofs = 0
        notes: dict[str, str] = {}
        for number, ((kind, own), places) in enumerate(self._runs.items()):
            rows = [self._rows[place] for place in places]
            options = _for_rows({**self._options, **dict(own), **changes}, rows)
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("ignore")
                warnings.simplefilter("always", GekpWarning)
                try:
                    result = self._bench.run(KINDS[kind], options)
                except (InputError, SolverError) as error:
                    # Another fault of the first run is most likely one of the common options.
                    if not (number or (own and isinstance(error, PastPullIn | Buckled))):
                        raise
                    failure = InputError if isinstance(error, InputError) else SolverError
                    raise failure(f"for {rows[0].place}, {error}") from None
                values[places] = _values_of(result, rows)
            errors[places], dofs = result.estimated_error, max(dofs, result.dofs)
            for warning in caught:
                notes.setdefault(str(warning.message), rows[0].place)
        # The search branches on these numbers, so not even their last digit may differ by rank.
        values, errors = self._bench.comm.bcast((values * self._factors, errors))
        return Prediction(values, errors, dofs, _each_kind_once(notes))


def _values_of(result: Result, rows: Sequence[Measurement]) -> Array | float:
    """Return what a run gives for its rows."""
    if isinstance(result, Modes):
        return result.frequencies[[row.mode - 1 for row in rows]]
    if isinstance(result, Buckling):
        if (last := max(row.mode for row in rows)) > len(result.load_factors):
            raise InputError(f"the plate has no buckling mode {last}")
        return result.load_factors[[row.mode - 1 for row in rows]]
    if isinstance(result, PullIn):
        return result.pull_in_voltage
    return result.deflection_at([row.point for row in rows])


def _each_kind_once(notes: dict[str, str]) -> list[str]:
    """Merge the notes that differ only in their numbers, given the place of the row of each."""
    kinds: dict[str, list[str]] = {}
    for note in notes:
        kinds.setdefault(_NUMBER.sub("", note), []).append(note)
    merged = []
    # Loads mostly rise down a table, so the last note of a kind tends to be the gravest.
    for *earlier, last in kinds.values():
        is_of_one_run = all(notes[note] == notes[last] for note in earlier)
        where = "" if is_of_one_run else f"for {notes[last]}, "
        more = f" (and {len(earlier)} more like this, with other numbers)" if earlier else ""
        merged.append(where + last + more)
    return merged


def _for_rows(options: dict[str, Any], rows: Sequence[Measurement]) -> Keywords:
    """Return the options of one run, without those that are meant for another kind of row."""
    kind, is_biased = rows[0].kind, "voltage" in options
    unused: list[str] = []
    if not is_biased and kind != "pull_in_voltage":
        unused += _ELECTRODE
    if kind == "frequency" and not is_biased and not options.get("large_deflection"):
        unused += _LOADS
    if kind == "load_factor":
        unused.append("large_deflection")
    options = {key: value for key, value in options.items() if key not in unused}
    probes = sorted({row.point for row in rows if row.point})
    return options | {"probes": probes, "count": max(row.mode for row in rows)}
