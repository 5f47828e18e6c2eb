"""Statements: the function line, assignments and `if`. Anything else is refused."""

import numpy as np

from otsengine.errors import CaseError
from otsengine.io.matlab import values
from otsengine.io.matlab.constants import INDEX_FUNCTIONS
from otsengine.io.matlab.expressions import Evaluator
from otsengine.io.matlab.indexing import assign
from otsengine.io.matlab.scanner import BRACKETS, Scanner, without_block_comments
from otsengine.io.matlab.values import MAX_NESTING, Value, Work, scalar

SEPARATORS = (";", ",", "\n")
ENDS = ("end", "endif", "endfunction", "endfor", "endwhile", "endswitch", "end_try_catch")
BRANCHES = ("elseif", "else")
OPENERS = ("if", "for", "parfor", "while", "switch", "try", "function")


class Returned(Exception):
    """The file ran into `return`."""


def run(text: str) -> tuple[dict[str, Value], list[str]]:
    """The variables that a file leaves, and the names that its function returns, if it has one."""
    program = Program(Scanner(without_block_comments(text), Work()))
    try:
        with np.errstate(all="ignore"):
            program.run()
    except Returned:
        pass
    except CaseError as error:
        raise CaseError(f"line {program.scanner.line()}: {error}") from None
    return program.variables, program.outputs


class Program:
    def __init__(self, scanner: Scanner) -> None:
        self.scanner, self.work = scanner, scanner.work
        self.variables: dict[str, Value] = {}
        self.outputs: list[str] = []
        self.evaluator = Evaluator(scanner, self.variables)

    def run(self) -> None:
        self._skip_separators()
        is_function = self.scanner.accept("function")
        if is_function:
            self._header()
        self._block()
        if is_function and self.scanner.accept("end", "endfunction"):
            self._skip_separators()
        if (token := self.scanner.take()).kind != "finish":
            raise CaseError(f"expected the end of the file, not {token}")

    def _skip_separators(self) -> None:
        while self.scanner.accept(*SEPARATORS):
            pass

    def _header(self) -> None:
        scanner = self.scanner
        self.outputs = self._names() if scanner.accept("[") else [scanner.name()]
        scanner.expect("=")
        # MATLAB calls a function by its file's name, so people leave anything here.
        while scanner.next.text not in (*SEPARATORS, "(", ""):
            scanner.take()
        if scanner.accept("("):
            while not scanner.accept(")"):
                scanner.name()
                scanner.accept(",")

    def _names(self) -> list[str]:
        names = []
        while not self.scanner.accept("]"):
            names.append("~" if self.scanner.accept("~") else self.scanner.name())
            self.scanner.accept(",")
        return names

    def _block(self) -> None:
        self._skip_separators()
        while self.scanner.next.text not in (*ENDS, *BRANCHES, ""):
            self._statement()
            if self.scanner.next.text not in (*SEPARATORS, *ENDS, ""):
                raise CaseError(f"expected the end of the statement, not {self.scanner.take()}")
            self._skip_separators()

    def _statement(self) -> None:
        token = self.scanner.take()
        if token.text == "if":
            with self.evaluator.nested():
                self._conditional()
        elif token.text == "return":
            raise Returned
        elif token.text == "define_constants":
            for columns in INDEX_FUNCTIONS.values():
                self.variables.update({name: scalar(at) for name, at in columns.items()})
        elif token.text == "[":
            self._column_names()
        elif token.kind == "name" and token.text not in OPENERS and self._may_assign(token.text):
            self._assignment(token.text)
        else:
            raise CaseError(f"{token} is not supported: a case file may hold assignments and if")

    def _may_assign(self, name: str) -> bool:
        if name.lower() in ("inf", "nan"):  # plain rows are read without looking up names
            return False
        return self.scanner.next.text in ("=", ".", "(", "{")

    def _column_names(self) -> None:
        names = self._names()
        self.scanner.expect("=")
        function = self.scanner.name()
        if function not in INDEX_FUNCTIONS:
            raise CaseError(f"only {', '.join(INDEX_FUNCTIONS)} may return several values")
        if self.scanner.accept("("):
            self.scanner.expect(")")
        columns = INDEX_FUNCTIONS[function].values()
        if len(names) > len(columns):
            raise CaseError(f"{function} returns only {len(columns)} values")
        self.variables.update(zip(names, map(scalar, columns), strict=False))

    def _assignment(self, name: str) -> None:
        scanner, owner, depth = self.scanner, self.variables, 0
        while scanner.accept("."):
            inner = owner.setdefault(name, {})
            if isinstance(inner, np.ndarray) and not inner.size:
                inner = owner[name] = {}
            if not isinstance(inner, dict):
                raise CaseError(f"{name} is not a struct")
            owner, name, depth = inner, scanner.name(), depth + 1
            if depth > MAX_NESTING:
                raise CaseError(f"structs are nested deeper than the limit of {MAX_NESTING}")
        closer = {"(": ")", "{": "}"}.get(scanner.next.text)
        if closer is None:
            scanner.expect("=")
            owner[name] = values.shared(self.evaluator.expression(), self.work, depth)
            return
        scanner.take()
        target = values.array(owner.get(name, np.empty((0, 0))))
        if not scanner.comes_first("=", before=SEPARATORS, depth=1):
            raise CaseError(
                f"{name}(...) is not supported: a case file may hold assignments and if"
            )
        subscripts = self.evaluator.subscripts(target, closer)
        scanner.expect("=")
        value = self.evaluator.expression()
        if closer == "}":
            value = values.cell(value)
        owner[name] = assign(target, subscripts, value, self.work)

    def _conditional(self) -> None:
        keyword, taken = "if", False
        opened = self.scanner.position
        while keyword not in ENDS:
            if not keyword:
                self.scanner.position = opened
                raise CaseError("this if has no end")
            if not taken and (keyword == "else" or self._holds()):
                taken = True
                self._block()
            else:
                self._skip_block()
            keyword = self.scanner.take().text

    def _holds(self) -> bool:
        condition = values.truth(self.evaluator.expression())
        self.work.spend(condition.size)
        return bool(condition.size and condition.all())

    def _skip_block(self) -> None:
        """Pass over a branch that does not run, whatever it holds."""
        scanner, blocks, brackets, previous = self.scanner, 0, 0, ""
        while text := scanner.next.text:
            brackets += BRACKETS.get(text, 0)
            if not brackets and previous != ".":  # x(end) and mpc.if hold no keywords
                if not blocks and text in (*ENDS, *BRANCHES):
                    return
                blocks += (text in OPENERS) - (text in ENDS)
            previous = scanner.take().text
