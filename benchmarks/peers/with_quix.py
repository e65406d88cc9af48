"""Quix Streams, exactly once, only parsing, wrapping and writing each message: ADDRESS PREFIX FOLDER."""

import sys

from quixstreams import Application

# Its default is a commit every 5 s, which would leave it waiting for the last one.
COMMIT_EVERY = 50_000


def main(address, prefix, folder):
    app = Application(
        address,
        consumer_group=prefix + "intake",
        auto_offset_reset="earliest",
        processing_guarantee="exactly-once",
        commit_every=COMMIT_EVERY,
        state_dir=folder,
        loglevel="WARNING",
    )
    updates = app.dataframe(app.topic(prefix + "updates"))
    updates.apply(lambda update: {"kind": "relayed", "update": update}).to_topic(app.topic(prefix + "associations"))
    app.run()


if __name__ == "__main__":
    main(*sys.argv[1:])
