"""Tell the sums and means that a spreadsheet adds to a table from its measurements."""

import math
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

#: These words mark a summary also among other words, as in Excel's "Wafer 2 Total". They are
#: written without accents, in the languages that spreadsheets most often have.
_STATISTICS = frozenset(
    """total totals subtotal subtotals grandtotal sum sums mean means average averages avg median
    stdev stddev std deviation variance summe gesamt gesamtsumme gesamtergebnis zwischensumme
    ergebnis mittelwert durchschnitt standardabweichung somme moyenne mediane ecart suma soma somma
    promedio media mediana totale totaal gemiddelde summa medelvarde razem srednia итого всего
    сумма среднее 合计 总计 小计 总和 平均 平均值 合計 総計 總計 小計 平均値 합계 평균""".split()
)
#: These mark a summary only by themselves: "max load" or "SD 4" can name a measurement.
_ABBREVIATIONS = frozenset(
    "tot ave aver av sd stdv sem rms var min minimum max maximum range count σ ∑ ø".split()
)
#: These add nothing to the word that they come with, as in "overall max value".
_FILLERS = frozenset("grand overall all of value values".split())
#: A sum that is written with four digits or more is this near to that of the written terms.
_ROUNDING = 1e-3
#: A mean must be nearer than that, since any repeated measurement is near the mean.
_ROUNDING_OF_MEAN = 1e-5


class Suspect(NamedTuple):
    """A row that has no summary's label, but a summary's value.

    Attributes:
        place: Its line.
        statistic: ``"sum"`` or ``"mean"``.
        is_certain: Whether it can hardly be a measurement that has this value by chance.
    """

    place: int
    statistic: str
    is_certain: bool


def labelled_summaries(labels: Mapping[int, Sequence[str]]) -> dict[int, str]:
    """Return the label of each row that is marked as a summary, by its line.

    A word that every row has, as in "wafer 1 mean" and "wafer 2 mean", marks none of them.
    """
    marks = {place: _marks(cells) for place, cells in labels.items()}
    common = set.intersection(*map(set, marks.values())) if marks else set()
    return {
        place: label
        for place, own in marks.items()
        for word, label in own.items()
        if word not in common
    }


def _marks(cells: Sequence[str]) -> dict[str, str]:
    """Return the words of a row that mark a summary, each with the cell that it is in."""
    marks = {}
    for column, cell in enumerate(cells):
        words = [word for word in _words(cell) if word not in _FILLERS]
        # Joined, the words of "St. Dev." and "Sub-total" are found too.
        joined = "".join(words)
        if joined in _STATISTICS or (joined in _ABBREVIATIONS and not re.search(r"\d", cell)):
            marks[joined] = cell
        elif column == 0:
            # A later column is likely to hold remarks, such as "mean of three readings".
            marks |= dict.fromkeys(_STATISTICS.intersection(words), cell)
    return marks


def _words(text: str) -> list[str]:
    """Return the words of a cell in lower case, without accents and without what is in brackets."""
    letters = unicodedata.normalize("NFD", text[:200].casefold())
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    plain = re.sub(r"(?<=\S)\s*\(.*\)", "", unicodedata.normalize("NFC", plain))
    return re.findall(r"[^\W\d_]+|∑", plain)


def unlabelled_summaries(
    rows: Mapping[int, Mapping[str, float]], labels: Mapping[int, Sequence[str]], column: str
) -> Iterator[Suspect]:
    """Yield the last row of a column, if its value is the sum or the mean of those above it.

    A sum is certain if the row repeats the settings of the others, which would make it the same
    measurement with twice the value; or if it alone has no label. A mean is suspected only in a row
    that alone has no label.
    """
    places = [place for place, row in rows.items() if column in row]
    if len(places) < 3:
        return
    *above, last = (rows[place] for place in places)

    def is_sum(name: str) -> bool:
        total = sum(row.get(name, 0.0) for row in above)
        return math.isclose(last[name], total, rel_tol=_ROUNDING)

    def is_repeated(name: str) -> bool:
        return all(row.get(name) == last[name] for row in above)

    settings = last.keys() - {column, "sigma"}
    lacks_label = not any(labels[places[-1]]) and all(any(labels[place]) for place in places[:-1])
    values = [row[column] for row in above]
    if is_sum(column) and last[column] != 0:
        # Deflections may scatter about 0, where a sum is just like one more of them.
        stands_out = abs(last[column]) > 1.5 * max(map(abs, values))
        if stands_out and all(map(is_repeated, settings)):
            yield Suspect(places[-1], "sum", is_certain=True)
        # Two rows may well add up to the third, as under the pressures 1, 2 and 3.
        elif (lacks_label or len(above) > 2) and all(
            is_sum(name) or is_repeated(name) for name in settings
        ):
            yield Suspect(places[-1], "sum", is_certain=lacks_label)
    elif lacks_label and len(set(values)) > 1:
        if math.isclose(last[column], sum(values) / len(values), rel_tol=_ROUNDING_OF_MEAN):
            yield Suspect(places[-1], "mean", is_certain=False)
