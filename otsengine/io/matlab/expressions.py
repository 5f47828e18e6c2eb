"""Expressions, evaluated as they are parsed."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from otsengine.errors import CaseError
from otsengine.io.matlab import values
from otsengine.io.matlab.functions import FUNCTIONS, call
from otsengine.io.matlab.indexing import Subscript, select
from otsengine.io.matlab.operators import operate, span
from otsengine.io.matlab.scanner import Scanner
from otsengine.io.matlab.values import MAX_NESTING, Array, Value, scalar

RANGE, SUM, PRODUCT, POWER = 6, 7, 8, 9
PRECEDENCE = {
    **{symbol: rank + 1 for rank, symbol in enumerate(("||", "&&", "|", "&"))},
    **dict.fromkeys(("<", "<=", ">", ">=", "==", "~=", "!="), 5),
    ":": RANGE,
    **dict.fromkeys(("+", "-"), SUM),
    **dict.fromkeys(("*", "/", ".*", "./"), PRODUCT),
    **dict.fromkeys(("^", ".^", "'", ".'"), POWER),
}
PREFIXES = ("-", "+", "~", "!")


class Evaluator:
    """`in_row` marks the inside of [] or {}, where a space can separate two elements."""

    def __init__(self, scanner: Scanner, variables: dict[str, Value]) -> None:
        self.scanner, self.work, self.variables = scanner, scanner.work, variables
        self._depth = 0
        self._ends: list[int] = []  # what `end` means in each open subscript

    @contextmanager
    def nested(self) -> Iterator[None]:
        self._depth += 1
        if self._depth > MAX_NESTING:
            raise CaseError(f"the nesting is deeper than the limit of {MAX_NESTING}")
        yield
        self._depth -= 1

    def expression(self, above: int = 0, *, in_row: bool = False) -> Value:
        """The longest expression ahead whose operators all rank above `above`."""
        scanner = self.scanner
        left = self._prefixed(max(above, PRODUCT), in_row)
        while (rank := PRECEDENCE.get(scanner.next.text, 0)) > above:
            if in_row and rank == SUM and scanner.next_is_sign():
                break
            if scanner.next.text == "'" and scanner.next.kind != "transpose":
                break
            operator = scanner.take()
            if operator.kind == "transpose":
                self.work.spend(values.array(left).size)
                left = values.array(left).T.copy()
            elif rank == RANGE:
                parts = [left, self.expression(rank, in_row=in_row)]
                if scanner.accept(":"):
                    parts.append(self.expression(rank, in_row=in_row))
                left = span(parts, self.work)
            else:
                left = operate(operator.text, left, self.expression(rank, in_row=in_row), self.work)
        return left

    def _prefixed(self, above: int, in_row: bool) -> Value:
        if self.scanner.next.text not in PREFIXES:
            return self._operand(in_row)
        prefix = self.scanner.take().text
        with self.nested():
            operand = values.numbers(self.expression(above, in_row=in_row))
        self.work.spend(operand.size)
        if prefix in "~!":
            return ~values.truth(operand)
        return -operand if prefix == "-" else operand

    def _operand(self, in_row: bool) -> Value:
        token = self.scanner.take()
        if token.kind == "number":
            return scalar(float(token.text.lower().replace("d", "e")))
        if token.kind == "text":
            quote = token.text[0]
            return token.text[1:-1].replace(2 * quote, quote)
        if token.text == "end" and self._ends:
            return scalar(self._ends[-1])
        with self.nested():
            if token.kind == "name":
                return self._named(token.text, in_row)
            if token.text in ("[", "{"):
                return self._table("]" if token.text == "[" else "}")
            if token.text == "(":
                inner = self.expression()
                self.scanner.expect(")")
                return inner
        if token.text in ("'", '"'):
            raise CaseError("the quoted text is never closed")
        raise CaseError(f"expected a value, not {token}")

    def _attached(self, symbol: str, in_row: bool) -> bool:
        return not (in_row and self.scanner.next.spaced) and self.scanner.accept(symbol)

    def _named(self, name: str, in_row: bool) -> Value:
        if name not in self.variables:
            if name not in FUNCTIONS:
                raise CaseError(f"{name[:40]} is neither a variable nor a supported function")
            return call(name, self._arguments() if self._attached("(", in_row) else [], self.work)
        value = self.variables[name]
        while self._attached(".", in_row):
            field = self.scanner.name()
            if not isinstance(value, dict) or field not in value:
                raise CaseError(f"{name} has no field {field}")
            name, value = f"{name}.{field}", value[field]
        if self._attached("(", in_row):
            source = values.array(value)
            return select(source, self.subscripts(source, ")"), self.work)
        if values.is_cell(value) and self._attached("{", in_row):
            source = values.array(value)
            cells = select(source, self.subscripts(source, "}"), self.work)
            if cells.size != 1:
                raise CaseError("braces must select one cell")
            content = cells.item()
            return content if isinstance(content, str) else scalar(content)
        return value

    def _arguments(self) -> list[Value]:
        arguments: list[Value] = []
        while not self.scanner.accept(")"):
            if arguments:
                self.scanner.expect(",")
            arguments.append(self.expression())
        return arguments

    def subscripts(self, source: Array, closer: str) -> list[Subscript]:
        """The subscripts of `source`, up to and including the closing bracket."""
        found: list[Subscript] = []
        while not self.scanner.accept(closer):
            if found:
                self.scanner.expect(",")
            if self.scanner.accept(":"):
                found.append(None)
                continue
            alone = not found and not self.scanner.comes_first(",", before=(closer, "\n"))
            self._ends.append(source.size if alone else source.shape[min(len(found), 1)])
            found.append(values.array(self.expression()))
            self._ends.pop()
        return found

    def _table(self, closer: str) -> Value:
        scanner, opened = self.scanner, self.scanner.position
        blocks: list[Value] = []
        height = width = 0
        while not scanner.accept(closer):
            if scanner.accept(";", "\n"):
                continue
            bulk = scanner.plain_numbers() if closer == "]" else scanner.plain_names()
            block = self._row(closer) if bulk is None else bulk
            if scanner.next.kind == "finish":
                scanner.position = opened
                raise CaseError(f"this table has no closing {closer}; is the file cut short?")
            rows, columns = block.shape if isinstance(block, np.ndarray) else (1, 1)
            if rows * columns:
                if height and columns != width:
                    raise CaseError(
                        f"row {height + 1} of the table has {columns} values, "
                        f"but the rows above have {width}"
                    )
                height, width = height + rows, columns
                blocks.append(block)
        table = values.join_rows(blocks, self.work)
        return table if blocks or closer == "]" else np.empty((0, 0), object)

    def _row(self, closer: str) -> Value:
        scanner = self.scanner
        ends = (closer, ";", "\n", "")
        parts: list[Value] = []
        while scanner.next.text not in ends:
            element = self.expression(in_row=True)
            parts.append(values.cell(element) if closer == "}" else element)
            if not (scanner.accept(",") or scanner.next.spaced or scanner.next.text in ends):
                raise CaseError(f"expected a space, a comma or {closer}, not {scanner.take()}")
        return values.join_row(parts, self.work)
