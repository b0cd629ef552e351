import pytest

from tests.io.samples import TABLES, to_text


@pytest.fixture
def write(tmp_path):
    """Write text or bytes to a file; with no content, the sample of that name."""

    def write(name, content=None):
        content = to_text(TABLES[name]) if content is None else content
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write
