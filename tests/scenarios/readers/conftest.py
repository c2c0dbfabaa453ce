import pytest

from scenarios.readers import ReadOptions, describe


@pytest.fixture
def read(tmp_path):
    """Describes a file with the given lines, text or bytes."""

    def read(content, kind="load", **options):
        if isinstance(content, list):
            content = "\n".join(content) + "\n"
        path = tmp_path / "data.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return describe(path, kind, ReadOptions(**options))

    return read
