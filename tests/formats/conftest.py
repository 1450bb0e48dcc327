import pytest

from jaxgap.formats import read


@pytest.fixture
def load(tmp_path):
    def write_and_read(content, format=None, name="problem", **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read(path, format, **options)

    return write_and_read
