"""The saved format: a version, a class's name and a state of plain values.

A file names one function of ours, :func:`restore`, and no module path of any class, so code may move freely.
``restore`` must stay importable from here. Tables are stored as NumPy columns, which any pandas can read.
"""

import os
import pickle
import sys
import uuid
from pathlib import Path
from typing import IO, Any, ClassVar, TypeVar

import cloudpickle
import numpy as np
import pandas as pd

FORMAT_VERSION = 2
_TAG = "__pandas__"

Saved = TypeVar("Saved", bound="Persistent")


class Persistent:
    """Pickles through the saved format. The class's name is part of that format."""

    _by_name: ClassVar[dict[str, type["Persistent"]]] = {}

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if cls.__module__.startswith("sm_partialid."):
            Persistent._by_name[cls.__name__] = cls

    def _state(self) -> dict[str, Any]:
        """Built-in values, arrays, pandas objects and other ``Persistent`` objects, and nothing else."""
        raise NotImplementedError

    @classmethod
    def _from_state(cls: type[Saved], state: dict[str, Any]) -> Saved:
        return cls(**state)

    def __reduce__(self) -> tuple[Any, ...]:
        kind = type(self)
        name = kind.__name__ if Persistent._by_name.get(kind.__name__) is kind else kind
        return restore, (FORMAT_VERSION, name, _to_plain(self._state()))


def restore(version: int, kind: str | type[Persistent], state: dict[str, Any]) -> Persistent:
    """Rebuild a saved object. ``kind`` is one of our class names, or a user's subclass."""
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This file has format version {version}, but this sm_partialid reads up to "
            f"{FORMAT_VERSION}. Upgrade sm_partialid."
        )
    cls = Persistent._by_name[kind] if isinstance(kind, str) else kind
    return cls._from_state(_from_plain(state))


def write(obj: Persistent, target: str | os.PathLike[str] | IO[bytes]) -> None:
    """Pickle ``obj``. A path is replaced only once the new file is whole."""
    payload = pickle.dumps(obj, protocol=4)
    if not isinstance(target, str | os.PathLike):
        target.write(payload)
        return
    path = Path(target).resolve()
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            file.write(payload)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def read(source: str | os.PathLike[str] | IO[bytes]) -> Any:
    """Unpickle a path or an open file."""
    return pickle.loads(Path(source).read_bytes() if isinstance(source, str | os.PathLike) else source.read())


def pack(value: Any) -> tuple[Any, bytes | None]:
    """A function or other value of the user's as bytes, with the Python version if it holds bytecode."""
    try:
        payload = cloudpickle.dumps(value, protocol=4)
    except Exception:  # an open file or a lock in a closure must not stop the estimates being saved
        return None, None
    return (tuple(sys.version_info[:2]) if b"_make_function" in payload else None), payload


def can_unpack(packed: tuple[Any, bytes | None]) -> bool:
    """Only the Python that wrote a function's bytecode can run it."""
    return packed[1] is not None and packed[0] in (None, tuple(sys.version_info[:2]))


def unpack(packed: tuple[Any, Any]) -> Any:
    """The value that ``pack`` was given."""
    return cloudpickle.loads(packed[1])


def _to_plain(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        columns = [value.iloc[:, k].array for k in range(value.shape[1])]
        return _tagged("frame", [columns, value.index, value.columns])
    if isinstance(value, pd.Series):
        return _tagged("series", [value.array, value.index, value.name])
    if isinstance(value, pd.RangeIndex):
        return _tagged("range", [value.start, value.stop, value.step, value.name])
    if isinstance(value, pd.MultiIndex):
        return _tagged("multi", [[value.get_level_values(k) for k in range(value.nlevels)]])
    if isinstance(value, pd.Index):
        return _tagged("index", [value.array, value.name])
    if isinstance(value, pd.Categorical):
        return _tagged("categorical", [value.codes, value.categories, value.ordered])
    if isinstance(value, pd.api.extensions.ExtensionArray):
        return np.asarray(value)
    if isinstance(value, dict):
        return {key: _to_plain(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(_to_plain(item) for item in value)
    return value


def _tagged(tag: str, parts: list[Any]) -> dict[str, Any]:
    return {_TAG: tag, "parts": _to_plain(parts)}


def _frame(values: list[Any], index: pd.Index, columns: pd.Index) -> pd.DataFrame:
    return pd.DataFrame(dict(enumerate(values)), index=index).set_axis(columns, axis=1)


_BUILDERS: dict[str, Any] = {
    "frame": _frame,
    "series": lambda values, index, name: pd.Series(values, index=index, name=name),
    "range": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    "multi": pd.MultiIndex.from_arrays,
    "index": lambda values, name: pd.Index(values, name=name),
    "categorical": pd.Categorical.from_codes,
}


def _from_plain(value: Any) -> Any:
    if isinstance(value, dict):
        if _TAG in value:
            return _BUILDERS[value[_TAG]](*_from_plain(value["parts"]))
        return {key: _from_plain(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(_from_plain(item) for item in value)
    return value
