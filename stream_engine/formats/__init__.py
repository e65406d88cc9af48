"""What comes in and goes out: messages, files, and the events of existing topics."""
