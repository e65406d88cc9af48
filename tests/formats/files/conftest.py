import pytest

from stream_engine.formats.files.loading import batches
from stream_engine.formats.files.options import FileOptions
from stream_engine.formats.messages.columns import to_messages


class Reader:
    """Saves a file and reads it. Gives its updates as messages, and keeps what was said about it."""

    def __init__(self, folder, caplog):
        self.folder, self.caplog = folder, caplog

    def save(self, content, name="data"):
        path = self.folder / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def __call__(self, content, name="data", **chosen):
        self.caplog.clear()
        options = FileOptions(**chosen)
        read = list(batches([self.save(content, name)], options, 1000))
        self.rejected = {record["source"]["line"]: record["reason"] for batch in read for record in batch.rejected}
        self.warnings = "\n".join(self.caplog.messages)
        parts = [item for batch in read for item in batch.updates.items()]
        return [message for graph, updates in parts for message in to_messages(updates, options.times, graph)]


@pytest.fixture
def read(tmp_path, caplog):
    return Reader(tmp_path, caplog)
