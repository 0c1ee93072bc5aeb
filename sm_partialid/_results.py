"""The base of every results class."""

import os
from typing import IO, Any

from sm_partialid import _saving
from sm_partialid._blas import OneBlasThread
from sm_partialid._display.tables import Report
from sm_partialid.exceptions import warn

_KEEPS_DATA = (
    "because results compute from the data on demand, and a saved file holds the rows that the model used. "
    "To share numbers without the data, export conf_set() or summary()."
)


class BaseResults(_saving.Persistent, OneBlasThread):
    """Saving, loading and display in notebooks. A subclass gives ``summary`` and ``_state``."""

    def summary(self) -> Report:
        """The results as a table."""
        raise NotImplementedError

    def save(self, fname: str | os.PathLike[str] | IO[bytes], remove_data: bool = False) -> None:
        """Write these results to a file that later releases can open.

        A save that fails leaves an existing file as it was.

        Parameters
        ----------
        fname : path or binary file
            Where to write.
        remove_data : bool
            Must be False. Results compute on demand, so the file holds the rows that the model used.
        """
        if remove_data:
            raise ValueError(f"remove_data=True is not supported, {_KEEPS_DATA}")
        _saving.write(self, fname)

    def remove_data(self) -> None:
        """Warn that the rows are kept, and leave the results whole: they compute from the data on demand."""
        warn(f"remove_data() removes nothing here, {_KEEPS_DATA}", UserWarning)

    @classmethod
    def load(cls, fname: str | os.PathLike[str] | IO[bytes]) -> Any:
        """Open saved results. The file is a pickle, and loading it runs code: open only files you trust.

        Parameters
        ----------
        fname : path or binary file
            A file written by ``save``.

        Returns
        -------
        results
            An object of the class that was saved.
        """
        return _saving.read(fname)

    def _repr_html_(self) -> str:
        return self.summary().as_html()
