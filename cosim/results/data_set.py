"""The measurements of many days, as one file that is written a day at a time."""

import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from feeders.errors import InputError, JobError, suggest

if TYPE_CHECKING:
    import pandas as pd

FILES = {"csv": "measurements.csv", "parquet": "measurements.parquet"}


def _pyarrow(module: str = "pyarrow") -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            "Parquet needs pyarrow. Install feeder-cosim with its extra, [parquet], or ask for csv."
        ) from None


class DataSet:
    def __init__(self, path: Path) -> None:
        self.path = path

    @classmethod
    def temporary(cls, form: str) -> Self:
        """Its file lasts as long as the object. Refuses a format that could not be written."""
        if not isinstance(form, str) or form.lower() not in FILES:
            raise InputError(
                f"--measurements takes parquet or csv, not {form!r}. {suggest(str(form), FILES)}"
            )
        if form.lower() == "parquet":
            _pyarrow("pyarrow.parquet")
        data = cls(Path(tempfile.mkdtemp(prefix="cosim-")) / FILES[form.lower()])
        weakref.finalize(data, shutil.rmtree, data.path.parent, ignore_errors=True)
        return data

    @contextmanager
    def writing(self) -> Iterator[Callable[["pd.DataFrame"], None]]:
        """Yields a function that appends a day. In Parquet, each is a row group."""
        from cosim.results.csv_tables import write_table

        writer: Any = None

        def append(day: "pd.DataFrame") -> None:
            nonlocal writer
            try:
                if self.path.suffix == ".csv":
                    write_table(day, self.path, append=self.path.exists())
                    return
                # On one thread and with no note of pandas, so that the bytes depend on the data alone.
                table = _pyarrow().Table.from_pandas(day, preserve_index=False, nthreads=1)
                table = table.replace_schema_metadata()
                writer = writer or stack.enter_context(
                    _pyarrow("pyarrow.parquet").ParquetWriter(self.path, table.schema, compression="zstd")
                )
                writer.write_table(table, row_group_size=len(day))
            except OSError as error:
                raise JobError(
                    f"Could not write {self.path}: {error.strerror or error}. Set TMPDIR to a disk with room."
                ) from None

        with ExitStack() as stack:
            yield append

    def read(self) -> "pd.DataFrame":
        from cosim.results.csv_tables import read_table

        parquet = None if self.path.suffix == ".csv" else _pyarrow("pyarrow.parquet")
        try:
            return parquet.read_table(self.path).to_pandas() if parquet else read_table(self.path, None)
        except (OSError, ValueError) as error:
            raise InputError(f"{self.path} is missing or damaged: {error}") from None
