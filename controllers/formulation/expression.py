"""Arrays of affine expressions in a program's variables, which index and broadcast as NumPy's do."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from feeders.model.ports import Floats, Ints


class Expression:
    """Entry i is constant[i] + Σₖ coefficients[i, k]·x[columns[i, k]]; the last axis, k, is the term."""

    __array_ufunc__ = None  # so that `array * expression` comes here
    __slots__ = ("coefficients", "columns", "constant")

    def __init__(self, coefficients: Floats, columns: Ints, constant: ArrayLike) -> None:
        self.coefficients, self.columns = coefficients, columns
        self.constant: Floats = np.asarray(constant, dtype=float)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.constant.shape

    def __len__(self) -> int:
        return len(self.constant)

    def __getitem__(self, key: Any) -> "Expression":
        whole = (*key, slice(None)) if isinstance(key, tuple) else (key, slice(None))
        return Expression(self.coefficients[whole], self.columns[whole], self.constant[key])

    def __add__(self, other: "Affine") -> "Expression":
        if not isinstance(other, Expression):
            constant = self.constant + np.asarray(other)
            return Expression(*self._spread(constant.shape), constant)
        constant = self.constant + other.constant
        (first, at), (second, to) = self._spread(constant.shape), other._spread(constant.shape)
        return Expression(np.concatenate([first, second], -1), np.concatenate([at, to], -1), constant)

    def __mul__(self, factor: ArrayLike) -> "Expression":
        factor = np.asarray(factor, dtype=float)
        constant = self.constant * factor
        return Expression(self.coefficients * factor[..., None], self._spread(constant.shape)[1], constant)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Expression":
        return Expression(-self.coefficients, self.columns, -self.constant)

    def __sub__(self, other: "Affine") -> "Expression":
        return self + (-other if isinstance(other, Expression) else np.negative(other, dtype=float))

    def __rsub__(self, other: ArrayLike) -> "Expression":
        return -self + other

    def __truediv__(self, divisor: ArrayLike) -> "Expression":
        return self * (1 / np.asarray(divisor))

    def __matmul__(self, matrix: Floats) -> "Expression":
        """Sums over this array's last axis and the first of a vector or matrix."""
        return (self * matrix if matrix.ndim == 1 else self[..., None, :] * matrix.T).sum(-1)

    def __rmatmul__(self, matrix: Floats) -> "Expression":
        """Sums over the last axis of a vector or matrix and the first of this vector or matrix."""
        return (self * matrix).sum(-1) if len(self.shape) == 1 else (self * matrix[..., None]).sum(-2)

    def __le__(self, other: "Affine") -> "Constraint":
        return _compared(self, other, False, True)

    def __ge__(self, other: "Affine") -> "Constraint":
        return _compared(self, other, True, False)

    def __eq__(self, other: "Affine") -> "Constraint":  # type: ignore[override]
        return _compared(self, other, True, True)

    def sum(self, axis: int | None = None) -> "Expression":
        constant, terms = self.constant.sum(axis), self.columns.shape[-1]
        if axis is None:
            return Expression(self.coefficients.ravel(), self.columns.ravel(), constant)
        axis %= len(self.shape)
        shape = (*constant.shape, self.shape[axis] * terms)
        order = (*range(axis), *range(axis + 1, len(self.shape)), axis, len(self.shape))
        coefficients, columns = self.coefficients.transpose(order), self.columns.transpose(order)
        return Expression(coefficients.reshape(shape), columns.reshape(shape), constant)

    def cumsum(self) -> "Expression":
        """Along the first axis, which is the period where there is one."""
        count = len(self)
        return (self * np.tri(count).reshape(count, count, *(1 for _ in self.shape[1:]))).sum(1)

    def reshape(self, *shape: int) -> "Expression":
        constant = self.constant.reshape(shape)
        whole = (*constant.shape, self.columns.shape[-1])
        return Expression(self.coefficients.reshape(whole), self.columns.reshape(whole), constant)

    def at(self, values: Floats) -> Floats:
        """Its value, given that of every variable."""
        return np.asarray(self.constant + (self.coefficients * values[self.columns]).sum(axis=-1))

    def matrix(self, width: int) -> sparse.csr_array:
        """The coefficients, with a row for each entry and a column for each of `width` variables."""
        shape = (prod(self.shape), self.columns.shape[-1])
        coefficients, columns = self.coefficients.reshape(shape), self.columns.reshape(shape)
        used = coefficients != 0
        starts = np.append(0, np.cumsum(used.sum(axis=1)))
        matrix = sparse.csr_array((coefficients[used], columns[used], starts), shape=(shape[0], width))
        matrix.sum_duplicates()
        return matrix

    def _spread(self, shape: tuple[int, ...]) -> tuple[Floats, Ints]:
        if shape == self.shape:
            return self.coefficients, self.columns
        whole = (*shape, self.columns.shape[-1])
        return np.broadcast_to(self.coefficients, whole), np.broadcast_to(self.columns, whole)


Affine = Expression | ArrayLike


@dataclass(frozen=True, eq=False)
class Constraint:
    """lower ≤ body ≤ upper, entry by entry."""

    body: Expression
    lower: ArrayLike = -np.inf
    upper: ArrayLike = np.inf

    def __bool__(self) -> bool:
        raise TypeError("A constraint has no truth value. Write a range as Constraint(body, lower, upper).")


def _compared(body: Expression, other: Affine, above: bool, below: bool) -> Constraint:
    if isinstance(other, Expression):
        body, other = body - other, 0.0
    elif np.ndim(other) and np.shape(other) != body.shape:
        body = body + np.zeros(np.shape(other))
    return Constraint(body, other if above else -np.inf, other if below else np.inf)


def as_expression(value: Affine) -> Expression:
    if isinstance(value, Expression):
        return value
    shape = (*np.shape(value), 0)
    return Expression(np.zeros(shape), np.zeros(shape, dtype=np.intp), value)


def concatenate(parts: Sequence[Affine], axis: int = 0) -> Expression:
    whole = [as_expression(part) for part in parts]
    terms, axis = max(x.columns.shape[-1] for x in whole), axis % len(whole[0].shape)

    def joined(arrays: list[Any]) -> Any:
        blanks = (np.zeros((*x.shape[:-1], terms - x.shape[-1]), x.dtype) for x in arrays)
        return np.concatenate([np.concatenate(pair, -1) for pair in zip(arrays, blanks, strict=True)], axis)

    constant = np.concatenate([x.constant for x in whole], axis)
    return Expression(joined([x.coefficients for x in whole]), joined([x.columns for x in whole]), constant)
