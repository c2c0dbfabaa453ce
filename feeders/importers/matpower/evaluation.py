"""Applies the statements of a case file to its tables. Only arithmetic exists here: no file, no process."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from feeders.errors import InputError
from feeders.importers.matpower import arithmetic
from feeders.importers.matpower.arithmetic import Matrix, matrix, scalar
from feeders.importers.matpower.columns import RETURNED_BY
from feeders.importers.matpower.syntax import Node, Refusal, parse

MAX_WORK = 400_000_000
"""Elements computed, with each step of the evaluation counted as `_STEP` of them: a few seconds."""
_STEP = 400
_DISPLAYS = ("disp", "display", "fprintf", "warning")


def evaluate(text: str, name: str) -> dict[str, Any]:
    """What the file's function returns, or a script's variables.

    A value is a matrix, a text, a dict for a struct, or a tuple for a cell array.
    """
    workspace = _Workspace()
    try:
        outputs, body = parse(text)
        with np.errstate(all="ignore"):
            workspace.run(body)
    except RecursionError:
        raise InputError("Its expressions are nested too deeply.") from None
    except Refusal as refusal:
        written = " ".join(text.split("\n")[refusal.line - 1 : refusal.line]).strip().expandtabs(1)[:120]
        raise InputError(
            f"{name}:{refusal.line}: cannot apply line {refusal.line}: {refusal}.\n    {written}\n"
            "The file is never run. Correct the line, or save the loaded case as a .mat file and give that."
        ) from None
    return {key: value for key, value in workspace.variables.items() if key in outputs or not outputs}


class _Workspace:
    def __init__(self) -> None:
        self.variables: dict[str, Any] = {}
        self._own_functions: set[str] = set()
        self._ends: list[int] = []
        self._work = 0

    def run(self, body: Sequence[Node]) -> bool:
        """Whether it met a `return`."""
        for statement in body:
            try:
                if self._apply(statement):
                    return True
            except Refusal as refusal:
                refusal.line = refusal.line or statement.line
                raise
            except (TypeError, ValueError):  # NumPy's, as for the floor of a complex number
                raise Refusal("its values do not suit the operation", statement.line) from None
        return False

    def _apply(self, statement: Node) -> bool:
        match statement.kind, statement.parts:
            case "return", ():
                return True
            case "assign", (target, source) if target.kind == "matrix" and len(target.parts) == 1:
                values = self._outputs(source)
                if len(target.parts[0]) > len(values):
                    raise Refusal(f"the right side gives only {len(values)} of these values")
                for each, value in zip(target.parts[0], values, strict=False):
                    self._store(each, matrix(float(value)))
            case "assign", (target, source) if target.kind == "index":
                self._store_part(target.parts[0], target.parts[1], source)
            case "assign", (target, source):
                self._store(target, self._value(source))
            case "if", branches:
                return next((self.run(body) for test, body in branches if self._is_true(test)), False)
            case "for", (name, values, body):
                for column in matrix(self._value(values)).T:
                    self._charge(0)
                    self.variables[name] = column[:, None]
                    if self.run(body):
                        return True
            case "define_constants", ():
                for columns in RETURNED_BY.values():
                    self.variables |= {name: matrix(float(number)) for name, number in columns.items()}
            case "clear", names if all(name.isidentifier() for name in names):
                kept = {} if names in ((), ("all",)) else self.variables
                self.variables = {name: value for name, value in kept.items() if name not in names}
            case "show", (shown,):
                is_display = shown.kind == "index" and self._function(shown.parts[0]) in _DISPLAYS
                for each in shown.parts[1] if is_display else [shown]:
                    self._value(each)
            case "shadow", (name,):
                self._own_functions.add(name)
            case "nothing", ():
                pass
            case _:
                raise Refusal(f"`{statement.kind}` is not supported in this form")
        return False

    def _outputs(self, source: Node) -> Sequence[float]:
        callee, arguments = source.parts if source.kind == "index" else (source, [])
        name = self._function(callee)
        if name in RETURNED_BY and not arguments:
            return list(RETURNED_BY[name].values())
        if name == "size" and len(arguments) == 1:
            return matrix(self._value(arguments[0])).shape
        return [scalar(self._value(source))]

    def _store(self, target: Node, value: Any) -> None:
        if target.kind == "name":
            self.variables[target.parts[0]] = value
        elif target.kind == "field":
            owner, field = target.parts
            struct = self._existing(owner)
            if not isinstance(struct, dict) and matrix(struct).size:
                raise Refusal(f"only a struct can have the field {field}")
            self._store(owner, (struct if isinstance(struct, dict) else {}) | {field: value})
        else:
            raise Refusal("this cannot be assigned to")

    def _store_part(self, owner: Node, arguments: list[Node], source: Node) -> None:
        whole = matrix(self._existing(owner))
        indices = self._indices(whole, arguments)
        if source.kind == "matrix" and not source.parts:
            changed = arithmetic.remove(whole, indices)
        else:
            changed = arithmetic.put(whole, indices, matrix(self._value(source)))
        self._charge(changed.size // 8)  # a copy is quick
        self._store(owner, changed)

    def _existing(self, target: Node) -> Any:
        """The value of what is assigned to, which is an empty matrix until then."""
        if target.kind == "name":
            return self.variables.get(target.parts[0], np.zeros((0, 0)))
        if target.kind != "field":
            raise Refusal("this cannot be assigned to")
        struct = self._existing(target.parts[0])
        return (struct if isinstance(struct, dict) else {}).get(target.parts[1], np.zeros((0, 0)))

    def _value(self, node: Node) -> Any:
        try:
            value = self._compute(node)
            self._charge(0 if node.kind in ("name", "field") else getattr(value, "size", 0))
        except Refusal as refusal:
            refusal.line = refusal.line or node.line
            raise
        return value

    def _compute(self, node: Node) -> Any:
        match node.kind, node.parts:
            case "constant", (value,):
                return value if isinstance(value, str) else matrix(value)
            case "name", (name,) if name in self.variables:
                return self.variables[name]
            case "name", ("end",) if self._ends:
                return matrix(float(self._ends[-1]))
            case "name", (name,):
                return self._call(name, [])
            case "field", (owner, field):
                if not isinstance(struct := self._value(owner), dict) or field not in struct:
                    raise Refusal(f"there is no field {field} yet")
                return struct[field]
            case "index", (owner, arguments) if name := self._function(owner):
                return self._call(name, arguments)
            case "index", (owner, arguments):
                whole = matrix(self._value(owner))
                return arithmetic.pick(whole, self._indices(whole, arguments))
            case "binary", ("&&", left, right):
                return matrix(self._is_true(left) and self._is_true(right))
            case "binary", ("||", left, right):
                return matrix(self._is_true(left) or self._is_true(right))
            case "binary", (sign, left, right):
                return arithmetic.operate(sign, matrix(self._value(left)), matrix(self._value(right)))
            case "unary", (sign, operand):
                value = matrix(self._value(operand))
                if "'" in sign:
                    return value.T.conj() if sign == "'" and np.iscomplexobj(value) else value.T
                return value == 0 if sign in "~!" else value * (-1.0 if sign == "-" else 1.0)
            case "range", bounds:
                return arithmetic.span(*(scalar(self._value(bound)) for bound in bounds))
            case "cell", rows:
                return tuple(self._value(item) for row in rows for item in row)
            case "matrix", rows:
                return self._table(rows)
        raise Refusal("a colon cannot stand alone here")

    def _table(self, rows: Sequence[list[Node]]) -> Matrix | str:
        values = [[self._value(item) for item in row] for row in rows]
        if values and all(isinstance(item, str) for row in values for item in row):
            return "\n".join("".join(row) for row in values)
        joined = [arithmetic.join([matrix(item) for item in row], 1) for row in values]
        widths = Counter(part.shape[1] for part in joined if part.size)
        if len(widths) > 1:
            usual = widths.most_common(1)[0][0]
            odd = next(k for k, part in enumerate(joined) if part.size and part.shape[1] != usual)
            raise Refusal(
                f"this row has {joined[odd].shape[1]} columns, and others {usual}", rows[odd][0].line
            )
        return arithmetic.join(joined, 0)

    def _function(self, node: Node) -> str:
        """The name, if `node` is one that no variable has."""
        if node.kind != "name" or node.parts[0] in self.variables:
            return ""
        if node.parts[0] in self._own_functions:
            raise Refusal(f"{node.parts[0]} is a function of the file's own, which would have to be run")
        return str(node.parts[0])

    def _call(self, name: str, arguments: list[Node]) -> Any:
        self._function(Node("name", (name,), 0))
        if name in arithmetic.CONSTANTS and not arguments:
            return matrix(arithmetic.CONSTANTS[name])
        if name == "struct":
            values = [self._value(argument) for argument in arguments]
            if len(values) % 2 == 0 and all(isinstance(key, str) for key in values[::2]):
                return dict(zip(values[::2], values[1::2], strict=True))
        if name not in arithmetic.FUNCTIONS:
            raise Refusal(f"{name} is neither a variable nor one of the arithmetic functions")
        return arithmetic.call(name, [matrix(self._value(argument)) for argument in arguments])

    def _indices(self, whole: Matrix, arguments: list[Node]) -> list[Matrix | None]:
        indices = []
        for argument, extent in zip(arguments, arithmetic.extents(whole, len(arguments)), strict=True):
            self._ends.append(extent)
            indices.append(None if argument.kind == "all" else matrix(self._value(argument)))
            self._ends.pop()
        return indices

    def _is_true(self, test: Node) -> bool:
        value = matrix(self._value(test))
        return bool(value.size and value.all())

    def _charge(self, elements: int) -> None:
        self._work += _STEP + elements
        if self._work > MAX_WORK:
            raise Refusal("the statements take more work than any case needs")
