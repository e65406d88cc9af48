import pytest

from stream_engine.formats.files.loading import batches
from stream_engine.formats.messages.columns import to_messages
from stream_engine.formats.tables.options import ReadOptions


class Reader:
    """Saves a file, or a list of them, and reads it. Gives the updates as messages, and keeps what was said."""

    def __init__(self, folder, caplog):
        self.folder, self.caplog = folder, caplog

    def save(self, content, name="data"):
        path = self.folder / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def __call__(self, content, name="data", **chosen):
        self.caplog.clear()
        options = ReadOptions(**chosen)
        files = {f"{name}{at}": one for at, one in enumerate(content)} if isinstance(content, list) else {name: content}
        read = list(batches([self.save(one, name) for name, one in files.items()], options, 1000))
        self.rejected = {record["source"]["line"]: record["reason"] for batch in read for record in batch.rejected}
        self.warnings = "\n".join(self.caplog.messages)
        parts = [item for batch in read for item in batch.updates.items()]
        return [message for graph, updates in parts for message in to_messages(updates, options.times, graph)]


@pytest.fixture
def read(tmp_path, caplog):
    return Reader(tmp_path, caplog)
