"""The text of LLVM functions, written with Python's operators.

A number is a vector with one float64 for each lane, and a comparison of two gives a
mask. No text from a user or a model enters a function: only counts and indices do.
"""

import contextlib
import operator
import struct
from collections.abc import Callable, Iterator, Sequence
from typing import Any

INT, FLOAT, BOOL = "i64", "double", "i1"
VECTOR = "vector"
"""Stands for the vector type of a function's width, in its parameters."""


class Value:
    """A register or a constant, with its type."""

    __slots__ = ("function", "name", "type")

    def __init__(self, function: "LlvmFunction", type: str, name: str) -> None:
        self.function, self.type, self.name = function, type, name

    def __str__(self) -> str:
        return f"{self.type} {self.name}"

    @property
    def known(self) -> int | None:
        """Its value, if it is a constant integer."""
        return int(self.name) if self.type == INT and self.name[0] != "%" else None

    def _binary(self, operation: str, other: Any, type: str | None = None) -> "Value":
        other = self.function.literal(other, self.type)
        return self.function.put(type or self.type, f"{operation} {self}, {other.name}")

    def _arithmetic(self, name: str, other: Any) -> "Value":
        if self.type != INT:
            return self._binary(f"f{name}", other)
        other = self.function.literal(other, INT)
        if self.known is None or other.known is None:
            return self._binary(name, other)
        return self.function.literal(
            getattr(operator, name)(self.known, other.known), INT
        )

    def _compare(self, name: str, other: Any) -> "Value":
        """Only `ne` holds for NaN."""
        if self.type == INT:
            name = name if name in ("eq", "ne") else f"s{name}"
            return self._binary(f"icmp {name}", other, BOOL)
        result = BOOL if self.type == FLOAT else self.function.mask
        return self._binary(f"fcmp {'u' if name == 'ne' else 'o'}{name}", other, result)

    def __add__(self, other: Any) -> "Value":
        return self._arithmetic("add", other)

    def __sub__(self, other: Any) -> "Value":
        return self._arithmetic("sub", other)

    def __mul__(self, other: Any) -> "Value":
        return self._arithmetic("mul", other)

    def __truediv__(self, other: Any) -> "Value":
        return self._arithmetic("div", other)

    def __floordiv__(self, other: Any) -> "Value":
        return self._binary("udiv", other)

    def __mod__(self, other: Any) -> "Value":
        return self._binary("urem", other)

    def __neg__(self) -> "Value":
        return self.function.put(self.type, f"fneg {self}")

    def __abs__(self) -> "Value":
        return self.function.intrinsic("fabs", self)

    def __lt__(self, other: Any) -> "Value":
        return self._compare("lt", other)

    def __le__(self, other: Any) -> "Value":
        return self._compare("le", other)

    def __gt__(self, other: Any) -> "Value":
        return self._compare("gt", other)

    def __ge__(self, other: Any) -> "Value":
        return self._compare("ge", other)

    def equals(self, other: Any) -> "Value":
        return self._compare("eq", other)

    def differs(self, other: Any) -> "Value":
        return self._compare("ne", other)

    def __and__(self, other: Any) -> "Value":
        return self._binary("and", other)

    def __or__(self, other: Any) -> "Value":
        return self._binary("or", other)

    def __invert__(self) -> "Value":
        return self._binary("xor", True)

    def __lshift__(self, places: int) -> "Value":
        return self._binary("shl", places)

    def __rshift__(self, places: int) -> "Value":
        return self._binary("lshr", places)

    def bits(self) -> "Value":
        """A vector of floats, read as integers."""
        whole = f"<{self.function.width} x {INT}>"
        return self.function.put(whole, f"bitcast {self} to {whole}")

    def floats(self) -> "Value":
        """The inverse of `bits`."""
        vector = self.function.vector
        return self.function.put(vector, f"bitcast {self} to {vector}")

    def any(self) -> "Value":
        """Whether this mask holds in some lane."""
        bits = f"i{self.function.width}"
        packed = self.function.put(bits, f"bitcast {self} to {bits}")
        return self.function.put(BOOL, f"icmp ne {packed}, 0")

    def lane(self, i: int) -> "Value":
        """One element of a vector or a mask."""
        type = BOOL if self.type == self.function.mask else FLOAT
        return self.function.put(type, f"extractelement {self}, i32 {i}")


class Pointer(Value):
    """The address of an array of one type, which is aligned to that type's size.

    With a `spacing` above 1, that many arrays are interleaved.
    """

    __slots__ = ("element", "spacing")

    def __init__(
        self, function: "LlvmFunction", element: str, name: str, spacing: int = 1
    ) -> None:
        super().__init__(function, "ptr", name)
        self.spacing = spacing
        self.element = function.vector if element == VECTOR else element

    def of(self, element: str) -> "Pointer":
        """The same address, as that of another type."""
        return Pointer(self.function, element, self.name)

    def __add__(self, other: Any) -> "Pointer":
        f, spacing = self.function, self.spacing
        step = self.element if spacing == 1 else f"[{spacing} x {self.element}]"
        text = f"getelementptr inbounds {step}, {self}, {f.literal(other, INT)}"
        return Pointer(f, self.element, f.put("", text).name, spacing)

    def _at(self, i: Any) -> str:
        sizes = {self.function.vector: 8 * self.function.width, "i32": 4}
        return f"{self + i}, align {sizes.get(self.element, 8)}"

    def __getitem__(self, i: Any) -> Value:
        return self.function.put(self.element, f"load {self.element}, {self._at(i)}")

    def __setitem__(self, i: Any, value: Any) -> None:
        value = self.function.literal(value, self.element)
        self.function.lines.append(f"store {value}, {self._at(i)}")

    def pointer(self, i: Any, element: str) -> "Pointer":
        """The address that is stored at place `i` of this table."""
        return Pointer(self.function, element, self.of("ptr")[i].name)


class LlvmFunction:
    """A function under construction, which returns an integer.

    Args:
        name: Its symbol.
        width: The number of lanes.
        **parameters: `INT` for an integer; for an array, its type in a list.

    Attributes:
        options: LLVM's attributes of it.
        unrolled: The longest loop of a known length that is to be written out.
        disjoint: Whether all its parameters are arrays, of which none that it writes
            overlaps another. A number that it has loaded can then stay in a register.
    """

    def __init__(self, name: str, width: int, **parameters: str | list[str]) -> None:
        self.name, self.width, self.signature = name, width, parameters
        self.vector, self.mask = f"<{width} x double>", f"<{width} x i1>"
        self.parameters: dict[str, Any] = {
            name: Pointer(self, x[0], f"%{name}")
            if isinstance(x, list)
            else Value(self, x, f"%{name}")
            for name, x in parameters.items()
        }
        self.lines, self.declarations = ["start:"], set[str]()
        self._block, self._count = "start", 0
        # Without this width, LLVM halves vectors on some CPUs with AVX-512.
        self.options = f'nounwind "min-legal-vector-width"="{64 * width}"'
        self.unrolled, self.disjoint = 0, False

    def _fresh(self, prefix: str) -> str:
        self._count += 1
        return f"{prefix}.{self._count}"

    def put(self, type: str, instruction: str) -> Value:
        """Append an instruction, and return its result."""
        self.lines.append(f"{(name := self._fresh('%v'))} = {instruction}")
        return Value(self, type, name)

    def literal(self, x: Any, type: str) -> Value:
        """A Python number as a constant of `type`; a `Value` as it is."""
        if isinstance(x, Value):
            return x
        if type in (FLOAT, self.vector):
            element, text = FLOAT, f"0x{struct.pack('>d', x).hex()}"
        else:
            element, text = type.strip("<>").split()[-1], str(int(x))
        return Value(
            self, type, text if element == type else f"splat ({element} {text})"
        )

    def intrinsic(self, name: str, *operands: Any) -> Value:
        """One of LLVM's functions of vectors."""
        callee = f"{self.vector} @llvm.{name}.v{self.width}f64"
        types = ", ".join([self.vector] * len(operands))
        self.declarations.add(f"declare {callee}({types})")
        given = ", ".join(str(self.literal(x, self.vector)) for x in operands)
        return self.put(self.vector, f"call {callee}({given})")

    def multiply_add(self, a: Any, b: Any, c: Any) -> Value:
        """`a * b + c`, with one rounding if the CPU has the instruction."""
        return self.intrinsic("fmuladd", a, b, c)

    def pack(self, numbers: Sequence[Value]) -> Value:
        """The vector with these lanes."""
        packed = Value(self, self.vector, "poison")
        for i, x in enumerate(numbers):
            packed = self.put(self.vector, f"insertelement {packed}, {x}, i32 {i}")
        return packed

    def broadcast(self, x: Value) -> Value:
        """The vector with this integer or float in every lane."""
        x = self.put(FLOAT, f"sitofp {x} to {FLOAT}") if x.type == INT else x
        return self.pack([x] * self.width)

    def choose(self, table: Sequence[float], i: Value) -> Value:
        """The float at place `i` of some constants."""
        numbers = ", ".join(str(self.literal(x, FLOAT)) for x in table)
        text = f"extractelement <{len(table)} x {FLOAT}> <{numbers}>, {i}"
        return self.put(FLOAT, text)

    def select(self, test: Value, yes: Any, no: Any) -> Any:
        type = next((x.type for x in (yes, no) if isinstance(x, Value)), self.vector)
        both = self.literal(yes, type), self.literal(no, type)
        chosen = self.put(type, f"select {test}, {both[0]}, {both[1]}")
        return Pointer(self, yes.element, chosen.name) if type == "ptr" else chosen

    def least(self, a: Value, b: Any) -> Value:
        """The lesser in each lane; `b` if either is NaN."""
        return self.select(a < b, a, b)

    def greatest(self, a: Value, b: Any) -> Value:
        """The greater in each lane; `b` if either is NaN."""
        return self.select(a > b, a, b)

    def call(self, callee: "Value | LlvmFunction", *arguments: Value) -> Value:
        name = callee.name
        if isinstance(callee, LlvmFunction):
            name, types = f"@{name}", ", ".join(x.type for x in arguments)
            self.declarations.add(f"declare {INT} {name}({types})")
        return self.put(INT, f"call {INT} {name}({', '.join(map(str, arguments))})")

    def _enter(self, block: str, after: str) -> None:
        self.lines += [after, f"{block}:"]
        self._block = block

    def loop(self, count: Any, body: Callable[..., Any], *carried: Any) -> list[Value]:
        """As `jax.lax.fori_loop` from 0: `body(i, *carried)` gives the next values."""
        values = [self.literal(x, self.vector) for x in carried]
        length = self.literal(count, INT).known
        if length is not None and length <= self.unrolled:
            for turn in range(length):
                values = body(self.literal(turn, INT), *values) or []
            return values
        head, inside, after = (self._fresh(x) for x in ("head", "body", "after"))
        firsts = [self.literal(0, INT), *values]
        before = self._block
        self._enter(head, f"br label %{head}")
        place = len(self.lines)
        i, *values = now = [self.put(x.type, "") for x in firsts]
        self._enter(inside, f"br {i < count}, label %{inside}, label %{after}")
        updated = body(i, *values)
        nexts = [i + 1, *(updated if carried else ())]
        for n, (x, first, later) in enumerate(zip(now, firsts, nexts, strict=True)):
            sources = f"[{first.name}, %{before}], [{later.name}, %{self._block}]"
            self.lines[place + n] += f"phi {x.type} {sources}"
        self._enter(after, f"br label %{head}")
        return values

    def each(self, count: Any) -> Callable[[Callable[[Value], None]], None]:
        """A decorator that writes its function as the body of a loop."""

        def write(body: Callable[[Value], None]) -> None:
            self.loop(count, body)

        return write

    @contextlib.contextmanager
    def when(self, test: Value) -> Iterator[None]:
        """The instructions within run only if `test` holds."""
        inside, after = self._fresh("then"), self._fresh("after")
        self._enter(inside, f"br {test}, label %{inside}, label %{after}")
        yield
        self._enter(after, f"br label %{after}")

    @contextlib.contextmanager
    def repeat(self, test: Callable[[], Value]) -> Iterator[None]:
        """The instructions within run for as long as `test()` holds."""
        head, inside, after = (self._fresh(x) for x in ("head", "body", "after"))
        self._enter(head, f"br label %{head}")
        self._enter(inside, f"br {test()}, label %{inside}, label %{after}")
        yield
        self._enter(after, f"br label %{head}")

    def switch(self, which: Value, cases: Sequence[Callable[[], None]]) -> None:
        """Run the case with this number."""
        blocks, after = [self._fresh("case") for _ in cases], self._fresh("after")
        table = " ".join(f"{INT} {i}, label %{x}" for i, x in enumerate(blocks))
        ending = f"switch {which}, label %{after} [{table}]"
        for block, case in zip(blocks, cases, strict=True):
            self._enter(block, ending)
            case()
            ending = f"br label %{after}"
        self._enter(after, ending)

    def leave(self, result: int | str) -> None:
        """Return from the function."""
        self._enter(self._fresh("unreached"), f"ret {INT} {result}")

    def _module(self, returns: str, ending: str) -> str:
        promise = " noalias" if self.disjoint else ""
        parameters = ", ".join(
            f"{x.type}{promise} {x.name}" for x in self.parameters.values()
        )
        head = f"define {returns} @{self.name}({parameters}) {self.options} {{"
        return "\n".join([*sorted(self.declarations), head, *self.lines, ending, "}"])

    def as_kernel(self) -> str:
        """A module in which this function is a CUDA kernel, and so returns nothing."""
        return self._module("ptx_kernel void", "ret void")

    def __str__(self) -> str:
        """A module that holds just this function."""
        return self._module(INT, f"ret {INT} 0")
