"""The rule for every secret that is sent: beyond loopback, it needs TLS or the user's explicit choice."""

from ipaddress import ip_address
from urllib.parse import urlsplit

from pydantic import Field

from stream_engine.errors import InputError
from stream_engine.settings import Settings


class CleartextSettings(Settings):
    allow_cleartext: bool = Field(
        default=False, description="Send passwords and tokens to other machines without TLS, on a trusted network."
    )

    def check_cleartext(self, secret: str, host: str, remedy: str) -> None:
        """Raise InputError unless `secret` may go to `host` without TLS. `remedy` says how to turn TLS on."""
        if not self.allow_cleartext and not is_loopback(host):
            raise InputError(
                f"{secret} would go to {host} without TLS. {remedy}, or set --allow-cleartext if you trust the network."
            )

    def check_token_url(self, url: str, remedy: str) -> None:
        """The same for the API's token and an HTTP address."""
        try:
            parts = urlsplit(url)
        except ValueError:
            raise InputError("The address for the API's token is not a URL. Write it like https://HOST:PORT.") from None
        if parts.scheme != "https":
            self.check_cleartext("The API's token", parts.hostname or "an address with no host", remedy)


def is_loopback(host: str) -> bool:
    """Names are not looked up, since they may stand for another address by the time of a connection."""
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
