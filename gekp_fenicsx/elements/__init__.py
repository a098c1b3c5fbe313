"""Elements with derivative DOFs. To add one, write its file and list it here."""

from collections.abc import Callable

from gekp_fenicsx.elements.argyris import argyris
from gekp_fenicsx.elements.element import Element
from gekp_fenicsx.elements.hu_zhang import hu_zhang
from gekp_fenicsx.elements.morley import morley
from gekp_fenicsx.elements.nzt import nzt
from gekp_fenicsx.errors import InputError

ELEMENTS: dict[str, Callable[[], Element]] = {
    "Hu-Zhang": hu_zhang,
    "NZT": nzt,
    "Morley": morley,
    "Argyris": argyris,
}


def find_element(name: str) -> Element:
    """The element with this name, in any case."""
    for known, build in ELEMENTS.items():
        if str(name).lower().replace("–", "-") == known.lower():
            return build()
    raise InputError(f"unknown element {name!r}; choose from {', '.join(ELEMENTS)}")
