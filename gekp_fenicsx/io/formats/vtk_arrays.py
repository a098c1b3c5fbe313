"""The arrays of VTK's XML files: as text, as base64, or appended, and maybe compressed.

A binary array is a header of whole numbers, then its bytes. Without compression, the header is
their count. With it, the header is the number of blocks, the size of a block, the size of the last
one, and then each block's compressed size.
"""

import base64
import lzma
import re
import zlib
from typing import Any
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from gekp_fenicsx.errors import InputError
from gekp_fenicsx.io.formats.raw import as_integers, damaged
from gekp_fenicsx.io.formats.text import decode, parse_numbers, require_room

_NUMBER_TYPE = re.compile(r"U?Int(8|16|32|64)|Float(32|64)")
_DECOMPRESSORS: dict[str, Any] = {
    "vtkZLibDataCompressor": zlib.decompressobj,
    "vtkLZMADataCompressor": lzma.LZMADecompressor,
}
#: The tag that opens the appended data, up to the underscore that precedes their first byte
_APPENDED = re.compile(rb"(<AppendedData\b[^<>]*>)\s*_")


def holds_numbers(array: ElementTree.Element) -> bool:
    """Tell whether an array holds numbers, and not strings or bits."""
    return bool(_NUMBER_TYPE.fullmatch(array.get("type", "")))


class Document:
    """A VTK XML file. An array is decoded only when it is asked for, so others cannot spoil it.

    Attributes:
        root: The element ``VTKFile``.
    """

    def __init__(self, data: bytes):
        # Appended data may be raw bytes, which no XML parser takes.
        self._appended = b""
        if start := _APPENDED.search(data):
            self._appended = data[start.end() : data.rfind(b"</AppendedData")]
            data = data[: start.end(1)] + b"</AppendedData></VTKFile>"
        # The text is taken as UTF-8 or Latin-1, whatever it declares.
        text = re.sub(r"\A\s*<\?xml[^<>]*>", "", decode(data))
        self.root = ElementTree.fromstring(text.rstrip("\x1a\0"))
        self._is_big_endian = self.root.get("byte_order") == "BigEndian"
        self._header_type = self._dtype(self.root.get("header_type", "UInt32"))

    def numbers(self, array: ElementTree.Element) -> NDArray[Any]:
        """Return the values of a ``DataArray`` in one row."""
        dtype, form = self._dtype(array.get("type", "")), array.get("format", "ascii").lower()
        # ParaView puts elements with information among the values.
        text = "".join([array.text or "", *(child.tail or "" for child in array)])
        if form == "ascii":
            values = parse_numbers(text.replace("\N{NO-BREAK SPACE}", " ").encode())
            # Text is parsed as floats, which hold whole numbers only up to 2⁵³.
            stays_real = dtype.kind == "f" or np.any(abs(values) >= 2**53)
            return values if stays_real else as_integers(values)
        if form == "binary":
            return np.frombuffer(self._unpacked(_from_base64(text.encode())), dtype)
        if form == "appended":
            return np.frombuffer(self._unpacked(self._appended_from(array)), dtype)
        raise damaged(f"an array has the format {form[:40]!r}")

    def _dtype(self, name: str) -> np.dtype[Any]:
        if not _NUMBER_TYPE.fullmatch(name):
            raise damaged(f"an array of numbers has the type {name[:40]!r}")
        return np.dtype(name.lower()).newbyteorder(">" if self._is_big_endian else "<")

    def _appended_from(self, array: ElementTree.Element) -> bytes:
        """Return an array's part of the appended data, which ends where the next one begins."""
        section, start = self.root.find("AppendedData"), int(array.get("offset", ""))
        if section is None:
            raise damaged("it lacks its appended data")
        offsets = (int(each.get("offset", 0)) for each in self.root.iter())
        end = min((offset for offset in offsets if offset > start), default=None)
        part = self._appended[start:end]
        return _from_base64(part) if section.get("encoding") == "base64" else part

    def _unpacked(self, data: bytes) -> bytes:
        """Return the bytes of an array's values, given those of its header and blocks."""
        width, compressor = self._header_type.itemsize, self.root.get("compressor")
        (first,) = self._header(data, 1)
        if not compressor:
            return _exactly(data[width : width + first], first)
        if compressor not in _DECOMPRESSORS:
            name = compressor.removeprefix("vtk").removesuffix("DataCompressor")[:40]
            raise InputError(
                f"it is compressed with {name}, which is not read; save it again with the "
                "compressor ZLib, LZMA or none"
            )
        count, size, last_size, *packed_sizes = self._header(data, 3 + first)
        sizes = [size] * (count - 1) + [last_size or size] * (count > 0)
        require_room(sum(sizes))
        blocks, start = [], (3 + count) * width
        for packed_size, size in zip(packed_sizes, sizes, strict=True):
            packed = data[start : start + packed_size]
            # With room for one more byte, it reads on to the checksum, and a longer block shows.
            blocks.append(_exactly(_DECOMPRESSORS[compressor]().decompress(packed, size + 1), size))
            start += packed_size
        return b"".join(blocks)

    def _header(self, data: bytes, count: int) -> list[int]:
        size = count * self._header_type.itemsize
        return np.frombuffer(_exactly(data[:size], size), self._header_type).tolist()


def _from_base64(text: bytes) -> bytes:
    """Decode base64. Writers may encode a header apart from its data, each with its own padding."""
    return b"".join(map(base64.b64decode, re.findall(rb"[^=]+=*", b"".join(text.split()))))


def _exactly(data: bytes, size: int) -> bytes:
    if len(data) != size:
        raise damaged(f"an array declares {size:,} bytes and holds {len(data):,}")
    return data
