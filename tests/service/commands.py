"""An operator's commands, on a test's service."""

from stream_engine.cli import main


def command(service, *arguments):
    return main([*map(str, arguments), "--kafka", service.address, "--prefix", service.prefix])


def apply(service, text, *flags):
    file = service.folder / "new" / "next.rules"
    file.parent.mkdir(exist_ok=True)
    file.write_text(text)
    return command(service, "rules", "apply", file, *flags)
