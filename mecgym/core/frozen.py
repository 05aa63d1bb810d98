"""Value semantics for the frozen dataclasses that hold arrays."""

import dataclasses
import hashlib
from typing import Any, ClassVar

import numpy as np


class FrozenArrays:
    """Equality and hashing by content. A pickle is validated and frozen again."""

    OPTIONAL: ClassVar[tuple[str, ...]] = ()
    """Fields that are left out of `to_dict` and `fingerprint` while they have their defaults."""

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain lists and numbers, which the constructor takes back."""
        return {name: np.asarray(value).tolist() for name, value in self._stated().items()}

    def fingerprint(self) -> str:
        """A SHA-256 digest of every field's shape and exact value."""
        digest = hashlib.sha256()
        for name, value in self._stated().items():
            digest.update(name.encode() if name in self.OPTIONAL else b"")
            array = np.asarray(value, dtype="<f8") + 0.0  # -0.0 becomes 0.0
            digest.update(str(array.shape).encode() + array.tobytes())
        return digest.hexdigest()

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self.fingerprint() == other.fingerprint()

    def __hash__(self) -> int:
        return hash(self.fingerprint())

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        return self

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return type(self), tuple(self._fields().values())

    def _fields(self) -> dict[str, Any]:
        fields = dataclasses.fields(self)  # type: ignore[arg-type]
        return {field.name: getattr(self, field.name) for field in fields}

    def _stated(self) -> dict[str, Any]:
        return {
            name: value
            for name, value in self._fields().items()
            if name not in self.OPTIONAL or not np.array_equal(value, getattr(type(self), name))
        }

    def _store(self, **checked: Any) -> None:
        for name, value in checked.items():
            object.__setattr__(self, name, value)
