"""MATLAB's operators, indexing and pure functions, on matrices that always have two axes."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from feeders.importers.matpower.syntax import Refusal

Matrix = NDArray[Any]
MAX_ELEMENTS = 10_000_000

CONSTANTS = {"pi": math.pi, "Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan, "true": True,
             "false": False, "eps": 2.0**-52, "i": 1j, "j": 1j}  # fmt: skip
_BY_ELEMENT: dict[str, Callable[[Matrix, Matrix], Matrix]] = {
    "+": np.add, "-": np.subtract, "*": np.multiply, ".*": np.multiply, "/": np.divide, "./": np.divide,
    "^": np.emath.power, ".^": np.emath.power, "==": np.equal, "~=": np.not_equal, "!=": np.not_equal,
    "<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal, "&": np.logical_and,
    "|": np.logical_or, "mod": lambda x, y: np.where(y == 0, x, np.mod(x, y)), "max": np.fmax, "min": np.fmin,
    "atan2": np.arctan2, "hypot": np.hypot, "power": np.emath.power, "complex": lambda x, y: x + 1j * y,
}  # fmt: skip
_OF_ONE: dict[str, Callable[[Matrix], Any]] = {
    "sqrt": np.emath.sqrt, "exp": np.exp, "log": np.emath.log, "log10": np.emath.log10, "abs": np.abs,
    "sin": np.sin, "cos": np.cos, "tan": np.tan, "asin": np.emath.arcsin, "acos": np.emath.arccos,
    "atan": np.arctan, "sind": lambda x: np.sin(np.radians(x)), "cosd": lambda x: np.cos(np.radians(x)),
    "tand": lambda x: np.tan(np.radians(x)), "asind": lambda x: np.degrees(np.emath.arcsin(x)),
    "acosd": lambda x: np.degrees(np.emath.arccos(x)), "atand": lambda x: np.degrees(np.arctan(x)),
    "deg2rad": np.radians, "rad2deg": np.degrees, "real": np.real, "imag": np.imag, "conj": np.conj,
    "angle": np.angle, "sign": np.sign, "floor": np.floor, "ceil": np.ceil, "fix": np.trunc,
    "round": lambda x: np.trunc(x + np.copysign(0.5, x)), "isinf": np.isinf, "isnan": np.isnan,
    "double": lambda x: x, "numel": lambda x: float(x.size), "isempty": lambda x: not x.size,
    "length": lambda x: float(max(x.shape) if x.size else 0), "size": lambda x: np.array(x.shape, float),
    "find": lambda x: _like(x, np.flatnonzero(x.ravel("F")) + 1.0),
}  # fmt: skip
_ALONG: dict[str, Callable[..., Matrix]] = {
    "sum": np.sum, "mean": np.mean, "max": np.nanmax, "min": np.nanmin, "any": np.any, "all": np.all,
}  # fmt: skip
FUNCTIONS = {*_OF_ONE, *_ALONG, *filter(str.isalnum, _BY_ELEMENT), "zeros", "ones", "repmat", "ismember"}


def matrix(value: Any) -> Matrix:
    if isinstance(value, str | dict | tuple):
        raise Refusal("a text, a struct or a cell array stands where a number should")
    result = np.atleast_2d(value)
    return result.real if np.iscomplexobj(result) and not result.imag.any() else result


def scalar(value: Any) -> float:
    if matrix(value).size != 1 or np.iscomplexobj(matrix(value)):
        raise Refusal("one real number is needed")
    return float(matrix(value).item())


def operate(sign: str, left: Matrix, right: Matrix) -> Matrix:
    left, right = left * 1.0, right * 1.0  # true + true is 2
    if sign == "*" and left.size != 1 and right.size != 1:
        _check_size(left.shape[0], left.shape[1], right.shape[1])
        if left.shape[1] != right.shape[0]:
            raise Refusal(f"a matrix of {_size(left)} cannot be multiplied by one of {_size(right)}")
        return matrix(left @ right)
    if (sign in ("/", "^") and right.size != 1) or (sign == "^" and left.size != 1):
        raise Refusal(f"{sign} of whole matrices is not supported; for each element, write .{sign}")
    if any(a != b and 1 not in (a, b) for a, b in zip(left.shape, right.shape, strict=True)):
        raise Refusal(f"the sizes {_size(left)} and {_size(right)} do not agree")
    _check_size(*np.broadcast_shapes(left.shape, right.shape))
    if sign in ("<", "<=", ">", ">="):
        left, right = left.real, right.real
    elif sign in ("max", "min") and (np.iscomplexobj(left) or np.iscomplexobj(right)):
        raise Refusal(f"{sign} of complex numbers is not supported")
    return matrix(_BY_ELEMENT[sign](left, right))


def call(name: str, arguments: Sequence[Matrix]) -> Matrix:
    match name, [x * 1.0 for x in arguments]:
        case _, [x] if name in _OF_ONE:
            return matrix(_OF_ONE[name](x))
        case _, [x, y] if name in _BY_ELEMENT:
            return operate(name, x, y)
        case _, [x, *axis] if name in _ALONG and len(axis) < 2 and x.size and not np.iscomplexobj(x):
            along = _count(axis[0]) - 1 if axis else int(x.shape[0] == 1)
            if along in (0, 1):
                return _ALONG[name](x, axis=along, keepdims=True)
        case "size", [x, axis] if _count(axis) in (1, 2):
            return matrix(float(x.shape[_count(axis) - 1]))
        case "zeros" | "ones", sizes if sum(x.size for x in sizes) in (1, 2):
            counts = [_count(count) for x in sizes for count in x.ravel()]
            _check_size(counts[0], counts[-1])
            return np.full((counts[0], counts[-1]), float(name == "ones"))
        case "repmat", [x, down, across]:
            _check_size(x.size, _count(down), _count(across))
            return np.tile(x, (_count(down), _count(across)))
        case "ismember", [x, y]:
            return np.isin(x, y)
    raise Refusal(f"{name} is not supported with these arguments")


def span(first: float, step: float, last: float) -> Matrix:
    count = (last - first) / step + 1 + 1e-10 if step else 0
    _check_size(count)
    return matrix(first + step * np.arange(max(int(count), 0)))


def join(parts: Sequence[Matrix], axis: int) -> Matrix:
    parts = [part for part in parts if part.size]
    if len({part.shape[1 - axis] for part in parts}) > 1:
        raise Refusal("the parts of this matrix do not fit together")
    _check_size(sum(part.size for part in parts))
    return np.concatenate(parts, axis) if parts else np.zeros((0, 0))


def pick(whole: Matrix, indices: Sequence[Matrix | None]) -> Matrix:
    """`whole(indices)`, where None is the colon."""
    places = _places(whole, indices)
    for place, size in zip(places, extents(whole, len(places)), strict=True):
        if place.size and place.max() >= size:
            raise Refusal(f"the index {place.max() + 1} lies outside a matrix of {_size(whole)}")
    if len(places) == 2:
        _check_size(*map(len, places))
        return matrix(whole[np.ix_(*places)])
    index, values = indices[0], whole.ravel("F")[places[0]]
    if index is None:
        return values[:, None]
    if whole.size > 1 and 1 in whole.shape and 1 in index.shape:
        return _like(whole, values)
    return _like(index, values) if index.dtype == bool else values.reshape(index.shape, order="F")


def put(whole: Matrix, indices: Sequence[Matrix | None], value: Matrix) -> Matrix:
    """The matrix after `whole(indices) = value`, which may grow it."""
    if len(indices) == 2 and whole.shape == (0, 0):  # a colon then takes its length from the value
        lengths = [value.shape[k] if all(x is None for x in indices) else value.size for k in (0, 1)]
        whole = np.zeros([lengths[k] * (indices[k] is None) for k in (0, 1)])
    places = _places(whole, indices)
    needed = [int(place.max(initial=-1)) + 1 for place in places]
    if len(places) == 1:
        if needed[0] > whole.size and min(whole.shape) > 1:
            raise Refusal(f"the index {needed[0]} lies outside a matrix of {_size(whole)}")
        grows = needed[0] > whole.size
        needed = [0, 0] if not grows else [needed[0], 1] if whole.shape[0] > 1 else [1, needed[0]]
    shape = np.maximum(whole.shape, needed)
    _check_size(*shape.tolist())
    result = np.zeros(shape, np.result_type(whole, value))
    result[: whole.shape[0], : whole.shape[1]] = whole
    wanted = [len(place) for place in places]
    _check_size(*wanted)
    fits = [n for n in wanted if n != 1] == [n for n in value.shape if n != 1]
    if not (value.size == 1 or fits or wanted == [value.size]):
        raise Refusal(f"a matrix of {_size(value)} does not fit into {' by '.join(map(str, wanted))} places")
    target = np.ix_(*places) if len(places) == 2 else np.unravel_index(places[0], result.shape, order="F")
    result[target] = value.item() if value.size == 1 else value.reshape(wanted, order="F")
    return matrix(result)


def remove(whole: Matrix, indices: Sequence[Matrix | None]) -> Matrix:
    """The matrix after `whole(indices) = []`."""
    pick(whole, indices)  # which refuses an index outside it
    places = _places(whole, indices)
    if len(places) == 1:
        return _like(whole, np.delete(whole.ravel("F"), places[0]))
    if indices[0] is not None and indices[1] is not None:
        raise Refusal("only whole rows or columns can be removed")
    axis = int(indices[1] is not None)
    return np.delete(whole, places[axis], axis)


def extents(whole: Matrix, count: int) -> tuple[int, ...]:
    """What `end` means in each of `count` indices."""
    if count not in (1, 2):
        raise Refusal("a matrix takes one index or two")
    return whole.shape if count == 2 else (whole.size,)


def _places(whole: Matrix, indices: Sequence[Matrix | None]) -> list[NDArray[np.intp]]:
    places = []
    for index, size in zip(indices, extents(whole, len(indices)), strict=True):
        if index is None:
            places.append(np.arange(size))
        elif index.dtype == bool:
            places.append(np.flatnonzero(index.ravel("F")))
        elif np.iscomplexobj(index) or not ((index >= 1) & (index <= MAX_ELEMENTS) & (index % 1 == 0)).all():
            raise Refusal(f"an index should be a whole number from 1 to {MAX_ELEMENTS:,}")
        else:
            places.append(index.ravel("F").astype(np.intp) - 1)
    return places


def _like(model: Matrix, values: Matrix) -> Matrix:
    """A row if `model` is one, and else a column."""
    return values[None, :] if model.shape[0] == 1 else values[:, None]


def _count(value: Any) -> int:
    if not scalar(value).is_integer():
        raise Refusal("a size should be a whole number")
    return max(int(scalar(value)), 0)


def _check_size(*sizes: float) -> None:
    if not math.prod(max(size, 1) for size in sizes) <= MAX_ELEMENTS:
        raise Refusal(f"the matrix would pass the limit of {MAX_ELEMENTS:,} elements")


def _size(value: Matrix) -> str:
    return f"{value.shape[0]} by {value.shape[1]}"
