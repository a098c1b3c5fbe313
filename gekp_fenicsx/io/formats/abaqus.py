"""Abaqus input files with one part, and its element sets, node sets and surfaces.

meshio lacks several plane element types, and passes over surfaces and an instance's position.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gekp_fenicsx.errors import InputError
from gekp_fenicsx.io.formats.raw import (
    Indices,
    RawGroup,
    RawMesh,
    Shape,
    as_integers,
    damaged,
    look_up,
    unsupported,
)
from gekp_fenicsx.io.formats.text import decode, parse_numbers, read_bytes, unix_lines

# Element types; the first group of each is the number of nodes, or a beam's order.
_SURFACE = re.compile(r"(?:CPS|CPEG?|C?G?AX|D?C2D|AC2D|S?F?M3D|R3D|D?S|STRI)([34689])[A-Z5]*")
_TRUSS = re.compile(r"(?:T[23]D|R2D|RB[23]D|DC1D)([23])[A-Z]*")
_BEAM = re.compile(r"(?:B|PIPE)[23]([123])[A-Z]*")
_NAME = re.compile(rb'(?:"[^"\n]*"|[A-Za-z_\x80-\xff])[^,\n]*')
_POINTS = ("MASS", "ROTARYI", "SPRING1", "DASHPOT1")
_GENERATORS = ("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy", "system")


class _Card(NamedTuple):
    keyword: str
    options: dict[str, str]
    body: bytes
    in_assembly: bool


class _Sets:
    """Sets of numbers. Case does not count, and the part and the assembly have their own names."""

    def __init__(self) -> None:
        self.named: dict[tuple[bool, str], RawGroup] = {}

    def add(self, card: _Card, option: str, numbers: Indices) -> None:
        """Add to the set that an option of the card names, if it has that option."""
        if name := card.options.get(option):
            key = card.in_assembly, name.lower()
            known = self.named.get(key, RawGroup(numbers[:0], name=name))
            self.named[key] = RawGroup(np.union1d(known.members, numbers), name=known.name)

    def resolve(self, card: _Card, entries: bytes) -> Indices:
        """The numbers meant by a list of numbers and of earlier sets."""
        parts = [as_integers(_numbers(_NAME.sub(b"", entries)))]
        for entry in _NAME.findall(entries):
            instance, _, name = decode(entry).replace('"', "").strip().rpartition(".")
            key = card.in_assembly and not instance and "instance" not in card.options, name.lower()
            if name.isdecimal():
                parts.append(np.array([int(name)], np.int64))
            elif known := self.named.get(key) or self.named.get((not key[0], key[1])):
                parts.append(known.members)
            else:
                raise damaged(f"the set {name[:80]!r} is used but not defined")
        return np.concatenate(parts)

    def groups(self) -> Iterator[RawGroup]:
        """The sets. One of the part is ``part.NAME`` if the assembly has that name too."""
        for (in_assembly, name), group in self.named.items():
            hidden = not in_assembly and (True, name) in self.named
            yield RawGroup(group.members, name=f"part.{group.name}") if hidden else group


def read(path: Path) -> RawMesh:
    """Read an Abaqus file, and the files that it includes."""
    cards = list(_mesh_cards(_text(path, ())))
    node_sets, element_sets, surfaces = _Sets(), _Sets(), _Sets()
    tables = [np.empty((0, 4))]
    for card in cards:
        if card.keyword == "node":
            tables.append(_nodes(card))
            node_sets.add(card, "nset", as_integers(tables[-1][:, 0]))
    table = np.concatenate(tables)
    raw = RawMesh(table[:, 1:], as_integers(table[:, 0]))

    numbers = np.empty(0, np.int64)
    for card in cards:
        if card.keyword == "element":
            shape, rows = _elements(card)
            raw.add(shape, rows[:, 1:])
            numbers = np.concatenate([numbers, rows[:, 0]])
            element_sets.add(card, "elset", rows[:, 0])
        elif card.keyword == "instance":
            raw.points = _positioned(raw.points, _numbers(card.body))
    for card in cards:
        if card.keyword == "nset" and "elset" not in card.options:
            node_sets.add(card, "nset", _members(card, node_sets, raw.node_numbers))
        elif card.keyword == "elset":
            element_sets.add(card, "elset", _members(card, element_sets, numbers))
        elif card.keyword == "surface" and card.options.get("type", "e").lower().startswith("e"):
            surfaces.add(card, "name", _add_sides(card, raw, element_sets, numbers))

    for group in element_sets.groups():
        # Abaqus/CAE starts the names of its own sets with an underscore.
        if not str(group.name).startswith("_"):
            raw.groups.append(RawGroup(look_up(numbers, group.members, "element"), name=group.name))
    raw.groups += surfaces.groups()
    raw.node_sets += node_sets.groups()
    if raw.blocks and cards[-1].keyword == "element":
        # The format has neither counts nor an end mark.
        used = np.concatenate([block.nodes.ravel() for block in raw.blocks])
        if unused := np.count_nonzero(~np.isin(raw.node_numbers, used)):
            raw.notes.append(
                f"it ends among its elements with {unused:,} nodes unused, so it may be cut off"
            )
    return raw


def _text(path: Path, parents: tuple[Path, ...]) -> bytes:
    """A file's text without comments, and with included files in their places."""
    if path.resolve() in parents:
        raise InputError(f"{path.name!r} includes itself; remove that *INCLUDE")

    def include(line: re.Match[bytes]) -> bytes:
        other = path.parent / decode(line[2]).strip('" \t')
        if not other.is_file():
            raise InputError(f"it includes {str(other)!r}, which is missing; keep them together")
        keyword = b"" if line[1].lower().startswith(b"*include") else line[1] + line[3]
        return keyword + b"\n" + _text(other, (*parents, path.resolve()))

    text = re.sub(rb"(?m)^[ \t]*\*\*.*\n?", b"", unix_lines(read_bytes(path)))
    keywords = rb"\*(?:include|node|element|nset|elset)\b"
    return re.sub(rb"(?im)^[ \t]*(%b.*?),\s*input\s*=([^,\n]*)(.*)" % keywords, include, text)


def _mesh_cards(text: bytes) -> Iterator[_Card]:
    """The keywords of the model, less the reference points of an assembly."""
    _, *parts = re.split(rb"(?m)^[ \t]*\*((?:.*,[ \t]*\n(?=[ \t]*[A-Za-z]+[ \t]*=))*.*)", text)
    counts = {"part": 0, "instance": 0}
    in_assembly = False
    for line, body in zip(parts[::2], parts[1::2], strict=True):
        first, *rest = re.findall(r'(?:"[^"]*"|[^,])+', decode(line)) or [""]
        keyword = " ".join(first.lower().split())
        pairs = (option.partition("=") for option in rest)
        options = {key.strip().lower(): value.strip('" \t\n') for key, _, value in pairs}
        if keyword in _GENERATORS and body.strip():
            raise InputError(f"it uses *{keyword.upper()}; export all nodes and elements as such")
        if keyword in counts:
            counts[keyword] += 1
            if counts[keyword] > 1:
                raise InputError(f"it has several {keyword}s; merge them, or export the plate only")
        if keyword in ("assembly", "instance", "end instance", "end assembly"):
            in_assembly = keyword in ("assembly", "end instance")
        # An assembly numbers its own nodes and elements afresh.
        own_set = keyword in ("nset", "elset") and not ("instance" in options or _NAME.search(body))
        if in_assembly and (own_set or keyword in ("node", "element")):
            body = b""
        if body or keyword != "element":
            yield _Card(keyword, options, body, in_assembly)


def _numbers(body: bytes) -> NDArray[np.float64]:
    return parse_numbers(body.replace(b",", b" "))


def _nodes(card: _Card) -> NDArray[np.float64]:
    """Rows of number, x, y and z. Coordinates that a line leaves out are zero."""
    if card.options.get("system", "R").upper() != "R":
        raise InputError("its nodes are not in Cartesian coordinates; export them as such")
    body = re.sub(rb",(?=[ \t]*,)", b",0", card.body).replace(b",", b" ")
    values = parse_numbers(body)
    characters = np.frombuffer(b" " + body, np.uint8)
    blank = characters <= ord(" ")
    starts = np.flatnonzero(blank[:-1] & ~blank[1:])
    lines = np.searchsorted(np.flatnonzero(characters == ord("\n")), starts, side="right")
    _, first, rows, widths = np.unique(lines, True, True, True)
    # A normal may follow the three coordinates.
    if len(values) != len(starts) or not np.isin(widths, (2, 3, 4, 7)).all():
        raise damaged("a line of *NODE is not a number and its coordinates, with decimal points")
    table = np.zeros((len(first), 7))
    table[rows, np.arange(len(values)) - first[rows]] = values
    return table[:, :4]


def _elements(card: _Card) -> tuple[Shape, Indices]:
    """The shape, and rows of number and nodes."""
    kind = card.options.get("type", "").upper()
    if match := _SURFACE.fullmatch(kind):
        nodes = int(match[1])
        shape = Shape.TRIANGLE if nodes in (3, 6) else Shape.QUADRILATERAL
    elif match := _TRUSS.fullmatch(kind):
        shape, nodes = Shape.LINE, int(match[1])
    elif match := _BEAM.fullmatch(kind):
        shape, nodes = Shape.LINE, 3 if match[1] == "2" else 2
    elif kind in _POINTS:
        shape, nodes = Shape.POINT, 1
    else:
        solid = kind.startswith(("C3D4", "C3D10"))
        raise unsupported("tetrahedra" if solid else f"elements of type {kind[:40]!r}")
    words = as_integers(_numbers(card.body))
    if len(words) % (1 + nodes):
        raise damaged(f"an element of type {kind} has not {nodes} nodes")
    rows = words.reshape(-1, 1 + nodes)
    # A three-node line has its middle node between its ends.
    return shape, rows[:, [0, 1, 3, 2]] if (shape, nodes) == (Shape.LINE, 3) else rows


def _members(card: _Card, sets: _Sets, defined: Indices) -> Indices:
    if "generate" not in card.options:
        return sets.resolve(card, card.body)
    chosen = np.zeros(len(defined), bool)
    for line in filter(bytes.strip, card.body.splitlines()):
        first, last, step = [*as_integers(_numbers(line)).tolist(), 1, 1][:3]
        if step < 1 or last < first:
            raise damaged(f"the range {decode(line[:40]).strip()!r} is not valid")
        chosen |= (first <= defined) & (defined <= last) & ((defined - first) % step == 0)
    return defined[chosen]


def _add_sides(card: _Card, raw: RawMesh, sets: _Sets, numbers: Indices) -> Indices:
    """Add as lines a surface's sides: S1 to S4 of plane elements, or E1 to E4 of shells."""
    lines = []
    for side in range(4):
        entries = re.findall(rb"(?im)^(.*),[ \t]*[SE]%d[ \t,]*$" % (side + 1), card.body)
        elements = look_up(numbers, sets.resolve(card, b"\n".join(entries)), "element")
        lines.append(raw.add_sides(elements, side))
    return np.concatenate(lines)


def _positioned(points: NDArray[np.float64], position: NDArray[np.float64]) -> NDArray[np.float64]:
    """Apply an instance's translation, then its rotation about the axis through two points."""
    if len(position) not in (0, 3, 10):
        raise damaged("the position of its instance is incomplete")
    if len(position) >= 3:
        points = points + position[:3]
    if len(position) == 10:
        from scipy.spatial.transform import Rotation

        start, axis = position[3:6], position[6:9] - position[3:6]
        turn = Rotation.from_rotvec(position[9] * axis / np.linalg.norm(axis), degrees=True)
        points = start + turn.apply(points - start)
    return points
