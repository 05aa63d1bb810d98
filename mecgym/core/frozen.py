"""Value semantics for the frozen dataclasses that hold arrays."""

import dataclasses
import hashlib
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

Fields = dict[str, Any]
"""Values by field name, to be passed as keywords to a dataclass that checks them."""


class FrozenArrays:
    """Equality and hashing by content. A pickle is validated and frozen again."""

    OPTIONAL: ClassVar[tuple[str, ...]] = ()
    """Fields that were added after a release. They come last, and while one has its default it is
    left out of fingerprints, dictionaries and files, which therefore stay as they were."""
    LABELS: ClassVar[tuple[str, ...]] = ()
    """Fields of text that describe a value. Equality and fingerprints ignore them."""

    if TYPE_CHECKING:  # Every subclass is a dataclass.
        __dataclass_fields__: ClassVar[dict[str, dataclasses.Field[Any]]]

    def to_dict(self) -> Fields:
        """The fields as plain lists and numbers, which the constructor takes back."""
        return {
            name: list(value) if name in self.LABELS else np.asarray(value).tolist()
            for name, value in self.fields_in_use().items()
        }

    def fields_in_use(self) -> Fields:
        """The value of each field, except for optional fields that have their default."""
        fields = dataclasses.fields(self)
        return {
            field.name: getattr(self, field.name)
            for field in fields
            if field.name not in self.OPTIONAL or _differs(getattr(self, field.name), field.default)
        }

    def fingerprint(self, dtype: str = "<f8") -> str:
        """A SHA-256 digest of every field's shape and value, which is exact in the default type."""
        digest = hashlib.sha256()
        with np.errstate(over="ignore"):  # A narrower type makes a huge value infinite.
            for name, value in self.fields_in_use().items():
                if name not in self.LABELS:
                    array = np.asarray(value, dtype) + 0.0  # -0.0 becomes 0.0
                    key = f"{name}{array.shape}" if name in self.OPTIONAL else str(array.shape)
                    digest.update(key.encode() + array.tobytes())
        return digest.hexdigest()

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self.fingerprint() == other.fingerprint()

    def __hash__(self) -> int:
        return hash(self.fingerprint())

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        fields = dataclasses.fields(self)
        return type(self), tuple(getattr(self, field.name) for field in fields)

    def _store(self, **checked: object) -> None:
        for name, value in checked.items():
            object.__setattr__(self, name, value)


def _differs(value: ArrayLike, default: Any) -> bool:
    return value is not None if default is None else not np.array_equal(value, default)
