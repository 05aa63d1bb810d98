"""Checks of user input, shared by every type that validates itself."""

import dataclasses
import difflib
import functools
import math
import numbers
from collections.abc import Iterable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from .errors import InputError, UnknownFieldError
from .records import Floats, Integers

T = TypeVar("T")


def with_article(kind: type) -> str:
    """A type's name as a message has it: "an Instance", or "a Stream"."""
    return f"{'an' if kind.__name__[0] in 'AEIOU' else 'a'} {kind.__name__}"


def unknown_name(kind: str, name: object, allowed: Iterable[str]) -> str:
    """The message for a name that is not one of `allowed`."""
    options = list(allowed)
    close = difflib.get_close_matches(str(name), options, n=1)
    hint = f" (did you mean {close[0]!r}?)" if close else ""
    return f"unknown {kind} {name!r}{hint}; allowed: {', '.join(options) or 'none'}"


def check_keywords(kind: str, given: Iterable[str], allowed: Iterable[str]) -> None:
    """Raise `UnknownFieldError` for the first of `given` that is not allowed."""
    options = list(allowed)
    for name in given:
        if name not in options:
            raise UnknownFieldError(unknown_name(kind, name, options))


def strict_keywords(cls: type[T]) -> type[T]:
    """Make a dataclass answer an unknown keyword with the list of its fields."""
    names = [field.name for field in dataclasses.fields(cls)]  # type: ignore[arg-type]
    initialise = cls.__init__

    @functools.wraps(initialise)
    def checked(self: T, *args: Any, **kwargs: Any) -> None:
        check_keywords(f"{cls.__name__} field", kwargs, names)
        initialise(self, *args, **kwargs)

    cls.__init__ = checked  # type: ignore[assignment,method-assign]
    return cls


def check_type(name: str, value: object, wanted: type) -> None:
    """Raise unless `value` is of one of mecgym's types."""
    if not isinstance(value, wanted):
        raise InputError(f"{name} must be a mecgym.{wanted.__name__}, got {type(value).__name__}")


def whole_number(name: str, value: object, minimum: int = 1) -> int:
    """`value` as an int of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < minimum:
        raise InputError(f"{name} must be a whole number of at least {minimum}, got {value!r}")
    return int(value)


def truth_value(name: str, value: object) -> bool:
    """`value` as a bool. A text is refused, since Python would take even "False" for true."""
    if not isinstance(value, numbers.Integral | np.bool_) or value not in (0, 1):
        raise InputError(f"{name} must be true or false, got {_brief(value)}")
    return bool(value)


def real_number(name: str, value: object) -> float:
    """`value` as a finite float of either sign."""
    if not math.isfinite(number := _as_float(value)):
        raise InputError(f"{name} must be a finite number, got {_brief(value)}")
    return number


def positive_number(
    name: str, value: object, *, zero: bool = False, infinite: bool = False
) -> float:
    """`value` as a float above 0; the keywords also admit 0 and infinity."""
    number = _as_float(value)
    if not (number >= 0 if zero else number > 0) or (math.isinf(number) and not infinite):
        allowed = f"a number {_lower_limit(zero)}, or inf" if infinite else _finite(zero)
        raise InputError(f"{name} must be {allowed}, got {_brief(value)}")
    return number


def positive_array(name: str, value: object, *, zero: bool = False) -> Floats:
    """A read-only copy of `value`, whose entries must be finite and above 0 (or 0, if `zero`)."""
    array = real_array(name, value)
    good = (array >= 0 if zero else array > 0) & (array < np.inf)
    if not good.all():
        where = [int(i) for i in np.argwhere(~good)[0]]
        raise InputError(f"{name}{where or ''} must be {_finite(zero)}, got {array[*where]}")
    array.flags.writeable = False
    return array


def real_array(name: str, value: object) -> Floats:
    """A copy of `value`, whose entries may be any numbers."""
    return _as_array(name, value, "real numbers").astype(np.float64, order="C")


def one_each(
    name: str, value: object, count: int, each: str, *, scalar: bool = False, zero: bool = False
) -> Floats:
    """A `positive_array` of `count` values, one per `each`. `scalar` allows a single value."""
    array = positive_array(name, value, zero=zero)
    if scalar and array.ndim == 0:
        array = np.full(count, array)
        array.flags.writeable = False
    if array.shape != (count,):
        or_scalar = "be a scalar or " if scalar else ""
        raise InputError(
            f"{name} must {or_scalar}have shape ({count},), "
            f"one value per {each}, got shape {array.shape}"
        )
    return array


def index_array(name: str, value: object, minimum: int) -> Integers:
    """A read-only copy of `value`, a list of whole numbers of at least `minimum`."""
    array = _as_array(name, value, "whole numbers")
    if array.ndim != 1:
        raise InputError(f"{name} must be one-dimensional, got shape {array.shape}")
    good = (array >= minimum) & (array < 2**31) & (array == np.floor(array))
    if not good.all():
        at = int(np.argmin(good))
        raise InputError(
            f"{name}[{at}] must be a whole number of at least {minimum}, got {array[at]}"
        )
    array = array.astype(np.int64)
    array.flags.writeable = False
    return array


def _as_array(name: str, value: object, wanted: str) -> NDArray[Any]:
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} must be {wanted} in rows of equal length") from None
    if isinstance(value, list | tuple):  # NumPy would quietly read True as 1.
        for where, entry in np.ndenumerate(np.array(value, object)):
            if isinstance(entry, bool | str | None):
                raise InputError(f"{name}{list(where)} must be a number, got {_brief(entry)}")
    if array.dtype.kind not in "iuf":
        raise InputError(f"{name} must be {wanted}, got {_brief(value)}")
    return array


def _as_float(value: object) -> float:
    """`value` as a float, or NaN if it is not one real number."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return math.nan
    try:
        return float(value)
    except OverflowError:
        return math.nan


def _lower_limit(zero: bool) -> str:
    return "of at least 0" if zero else "above 0"


def _finite(zero: bool) -> str:
    return f"a finite number {_lower_limit(zero)}"


def _brief(value: object) -> str:
    text = " ".join(repr(value).split())
    return text if len(text) <= 60 else text[:57] + "..."
