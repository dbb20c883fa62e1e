import pytest


@pytest.fixture
def saved(tmp_path, monkeypatch):
    """Writes text or bytes to a file in the working folder, and gives its name."""
    monkeypatch.chdir(tmp_path)

    def save(content, name="log.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return name

    return save
