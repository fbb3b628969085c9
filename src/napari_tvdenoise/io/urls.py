"""Addresses that hold a secret, as signed URLs do in their query."""

from typing import Self
from urllib.parse import urlsplit


class Url(str):
    """A URL that reads without its query and its password, so that no message or file has them.

    Attributes
    ----------
    whole
        The URL as it was given.
    """

    whole: str

    def __new__(cls, text: str) -> Self:
        whole = text.whole if isinstance(text, Url) else text
        shown, host = whole.partition("?")[0], urlsplit(whole).netloc
        if ":" in host.rpartition("@")[0]:
            shown = shown.replace(host, host.rpartition("@")[2], 1)
        url = super().__new__(cls, shown)
        url.whole = whole
        return url

    def __eq__(self, other: object) -> bool:
        return self.whole == (other.whole if isinstance(other, Url) else other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(self.whole)
