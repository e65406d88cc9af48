"""The service's log, and what is wrong with a worker now."""

import logging

log = logging.getLogger("stream_engine.service")


class OpenProblems(dict[str, str]):
    """What is wrong now, by subject. Each problem is logged once, when it begins."""

    def report(self, subject: str, text: str) -> None:
        if self.get(subject) != text:
            log.warning("%s", text)
        self[subject] = text

    def clear_up(self, subject: str) -> None:
        self.pop(subject, None)

    def set(self, subject: str, text: str | None) -> None:
        if text is None:
            self.clear_up(subject)
        else:
            self.report(subject, text)
