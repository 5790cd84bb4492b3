"""R's serialisation (R Internals, section 1.8), as a tree of vectors. No R code runs.

The rdata package stops at raw vectors, which every phyloseq object with sequences has, and at much
of what functions hold. Here, whatever is no data is only stepped over.
"""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._arrays import Array
from ..limits import require_within
from .faults import Damaged

MAGIC = re.compile(rb"RD[XAB][23]\r?\n|X\n\0\0\0[\2\3]|B\n[\2\3]\0\0\0|A\r?\n[23]\r?\n[0-9]{6}")
INTEGER_NA = -(2**31)
_STRING_COST = 10  # cells; each string is a Python object
_LATIN_1, _UTF_8 = 1 << 14, 1 << 15

# R's codes for its types
_SYMBOL, _PAIRS, _CLOSURE, _ENVIRONMENT, _PROMISE, _CALL, _SPECIAL, _BUILTIN, _STRING = range(1, 10)
_DOTS, _BYTECODE, _POINTER, _WEAK, _RAW, _S4, _ALTREP, _NULL, _REFERENCE = (
    *(17, 21, 22, 23, 24, 25, 238, 254, 255),
)
_VECTORS = {10: "logical", 13: "integer", 14: "double", 15: "complex", 16: "character"}
_VECTORS |= {19: "list", 20: "expression", _RAW: "raw"}
_LINKED = {_PAIRS: "pairlist", _CLOSURE: "function", _PROMISE: "promise", _CALL: "call"}
_LINKED |= {_DOTS: "call"}
_CONSTANTS, _NAMED_ENVIRONMENTS = (241, 242, 250, 251, 252, 253), (247, 248, 249)
_WITH_ATTRIBUTES, _SHARED_USE, _SHARED_DEFINITION = (239, 240), 243, 244  # within bytecode


@dataclass
class Node:
    """An R object. Missing strings are None, and missing integers `INTEGER_NA`."""

    kind: str
    value: Any = None
    """An array; a list of nodes; for a pairlist, (name, node) pairs; or None if it is no data."""
    attributes: dict[str, "Node"] = field(default_factory=dict)

    def about(self, name: str) -> Any:
        """The value of an attribute, or None."""
        return self.attributes[name].value if name in self.attributes else None

    @property
    def classes(self) -> list[str]:
        return [] if (names := self.about("class")) is None else list(names)


class _Binary:
    def __init__(self, content: bytes, start: int, order: str) -> None:
        self.content, self.at, self.order = content, start, order

    def raw(self, count: int) -> bytes:
        if not 0 <= count <= len(self.content) - self.at:
            raise Damaged("it ends within an object")
        self.at += count
        return self.content[self.at - count : self.at]

    string = raw

    def integer(self) -> int:
        return int.from_bytes(self.raw(4), "big" if self.order == ">" else "little", signed=True)

    def numbers(self, kind: str, count: int) -> Array:
        stored = np.dtype(self.order + kind)
        return np.frombuffer(self.raw(count * stored.itemsize), stored).astype(kind)


class _Text:
    """What `ascii = TRUE` writes: a line for each number, byte or string."""

    def __init__(self, content: bytes, start: int) -> None:
        self.lines, self.at = content[start:].splitlines(), 0

    def _take(self, count: int) -> list[bytes]:
        if not 0 <= count <= len(self.lines) - self.at:
            raise Damaged("it ends within an object")
        self.at += count
        return self.lines[self.at - count : self.at]

    def raw(self, count: int) -> bytes:
        return bytes(int(line, 16) for line in self._take(count))

    def string(self, count: int) -> bytes:
        return self._take(1)[0].replace(rb"\?", b"?").decode("unicode_escape").encode("latin-1")

    def integer(self) -> int:
        return int(self.numbers("i4", 1)[0])

    def numbers(self, kind: str, count: int) -> Array:
        def number(line: str) -> float:
            if line == "NA":
                return INTEGER_NA if kind == "i4" else np.nan
            return float.fromhex(line) if "x" in line else float(line)

        return np.array([number(line.decode()) for line in self._take(count)]).astype(kind)


class _Parser:
    def __init__(self, stream: _Binary | _Text, source: str) -> None:
        self.stream, self.source, self.cells = stream, source, 0
        self.seen: list[Node] = []
        version, _, _ = (stream.integer() for _ in range(3))
        self.native = stream.string(stream.integer()).decode("latin-1") if version == 3 else "utf-8"

    def _count(self, cells: int) -> None:
        self.cells += cells
        require_within("cells", self.cells, self.source)

    def _remember(self, node: Node) -> Node:
        self.seen.append(node)
        return node

    def _string(self, flags: int) -> str | None:
        if (length := self.stream.integer()) == -1:
            return None
        text = self.stream.string(length)
        stated = "cp1252" if flags & _LATIN_1 else "utf-8" if flags & _UTF_8 else self.native
        for encoding in (stated, "utf-8"):
            try:
                return text.decode(encoding)
            except (ValueError, LookupError):
                continue
        return text.decode("latin-1")

    def _attributes(self, node: Node) -> dict[str, Node]:
        return dict(node.value) if node.kind == "pairlist" else {}

    def _vector(self, kind: str) -> Any:
        stream = self.stream
        if (length := stream.integer()) == -1:  # one of over 2³¹ elements
            length = (stream.integer() << 32) + stream.integer() % 2**32
        if kind == "raw":
            return stream.raw(length) and None
        if kind in ("logical", "integer", "double", "complex"):
            size = "i4" if kind in ("logical", "integer") else "f8"
            return stream.numbers(size, length * (2 if kind == "complex" else 1))
        items: list[Any] = []
        for _ in range(length):
            items.append(self._string(stream.integer()) if kind == "character" else self.item())
            if not len(items) % 1000:
                self._count(1000 * _STRING_COST)
        return np.array(items, object) if kind == "character" else items

    def _linked(self, flags: int) -> Node:
        """A chain of cells, each with a name, a value and the rest."""
        node = Node(_LINKED[flags & 255], [])
        while flags & 255 in _LINKED:
            about = self._attributes(self.item()) if flags & 0x200 else {}
            node.attributes = node.attributes or about
            tag = self.item() if flags & 0x400 else Node("null")
            node.value.append((tag.value if tag.kind == "symbol" else "", self.item()))
            flags = self.stream.integer()
        if (last := self._of(flags)).kind != "null":
            node.value.append(("", last))
        return node

    def _skip_bytecode(self) -> None:
        self.item()
        for _ in range(self.stream.integer()):
            code = self.stream.integer()
            if code == _BYTECODE:
                self._skip_bytecode()
            else:
                self._skip_compiled_call(code)

    def _skip_compiled_call(self, code: int) -> None:
        integer = self.stream.integer
        while code in (_PAIRS, _CALL, *_WITH_ATTRIBUTES, _SHARED_DEFINITION):
            if code == _SHARED_DEFINITION:
                _, code = integer(), integer()
            for _ in range(2 if code in _WITH_ATTRIBUTES else 1):
                self.item()
            self._skip_compiled_call(integer())
            code = integer()
        if code == _SHARED_USE:
            integer()
        else:
            self.item()

    def _expanded(self) -> Node:
        """A vector that R keeps in a compact form, such as 1:1e9."""
        about, state, attributes = self.item(), self.item(), self._attributes(self.item())
        name = str(about.value[0][1].value)
        if name in ("compact_intseq", "compact_realseq"):
            length, start, step = state.value
            self._count(abs(int(length)))
            values = start + step * np.arange(int(length))
            if name == "compact_intseq":
                return Node("integer", values.astype("i4"), attributes)
            return Node("double", values, attributes)
        if not name.startswith("wrap_") and name != "deferred_string":
            return Node(f"vector of the kind {name}", None, attributes)
        inner = state.value[0][1] if state.kind == "pairlist" else state.value[0]
        if name == "deferred_string":
            missing = (inner.value != inner.value) | (inner.value == INTEGER_NA)
            texts = np.array([f"{x:.15g}" for x in inner.value.tolist()], object)
            texts[missing] = None
            return Node("character", texts, attributes)
        return Node(inner.kind, inner.value, attributes)

    def _without_attributes(self, code: int, flags: int) -> Node:
        if code in _VECTORS:
            return Node(_VECTORS[code], self._vector(_VECTORS[code]))
        if code == _STRING:
            return Node("string", self._string(flags))
        if code in (_SPECIAL, _BUILTIN):
            self.stream.string(self.stream.integer())
            return Node("function")
        if code == _BYTECODE:
            self.stream.integer()
            self._skip_bytecode()
            return Node("function")
        if code in (_POINTER, _WEAK):
            node = self._remember(Node("pointer"))
            for _ in range(2 * (code == _POINTER)):
                self.item()
            return node
        if code != _S4:
            raise Damaged(f"it holds the code {code}, which R gives to no type")
        return Node("S4")

    def _of(self, flags: int) -> Node:
        code, integer = flags & 255, self.stream.integer
        if code == _REFERENCE:
            if not 0 < (place := flags >> 8 or integer()) <= len(self.seen):
                raise Damaged("it refers to an object that it lacks")
            return self.seen[place - 1]
        if code == _NULL or code in _CONSTANTS:
            return Node("null" if code == _NULL else "environment")
        if code == _SYMBOL:
            return self._remember(Node("symbol", self.item().value))
        if code in _NAMED_ENVIRONMENTS:
            integer()
            self._vector("character")
            return self._remember(Node("environment"))
        if code == _ENVIRONMENT:
            integer()
            node = self._remember(Node("environment"))
            for _ in ("enclosure", "frame", "hash table", "attributes"):
                self.item()
            return node
        if code in _LINKED:
            return self._linked(flags)
        if code == _ALTREP:
            return self._expanded()
        node = self._without_attributes(code, flags)
        node.attributes = self._attributes(self.item()) if flags & 0x200 else {}
        return node

    def item(self) -> Node:
        return self._of(self.stream.integer())


def parse(content: bytes, source: str) -> dict[str, Node]:
    """The objects of an .RData file by name, or that of an .rds file as `x`."""
    workspace = content.startswith(b"RD")
    start = content.index(b"\n") + 1 if workspace else 0
    form, start = content[start : start + 1], content.index(b"\n", start) + 1
    stream = _Text(content, start) if form == b"A" else _Binary(content, start, "<>"[form == b"X"])
    node = _Parser(stream, source).item()
    return dict(node.value or ()) if workspace else {"x": node}
