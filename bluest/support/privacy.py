"""Takes passwords out of what we say and store, and absolute paths out of reports."""

import re
from collections.abc import Mapping

SECRET = (
    r"(?:password|passwd|passphrase|token|secret|credentials?|(?:api|access|secret)[_-]?key"
    r"|(?:https?|ftp|all)_proxy)"
)
SECRET_NAME = re.compile(rf"{SECRET}$", re.IGNORECASE)
# A password may hold any character, so it reaches to the last @.
URL_USER = re.compile(r"(?<=://)(?:[^\s/:]*:\S{,2000}|[^\s/]*)@")
SECRET_VALUE = re.compile(
    rf"({SECRET}=|--{SECRET} |[?&](?:key|sig|signature|auth|pass|pwd)=)[^\s&'\"]+", re.IGNORECASE
)
# The folders of an absolute path. Their names may hold spaces only if the path is in quotes.
FOLDERS = re.compile(
    r"""(?<=['"])/[^'"\n]*/|(?:^|(?<=file://)|(?<=[\s=:,;(\[{<>`@]))/(?:[^\s/'"()]+/)+"""
)
SHORTEST = 4  # characters of a secret that can be told from the words around it


def names_a_secret(name: object) -> bool:
    """Return whether a variable, a key or a flag of this name is meant to hold a password."""
    return isinstance(name, str) and bool(SECRET_NAME.search(name))


def without_passwords(text: str, known: Mapping[str, str] | None = None) -> str:
    """Remove the user and password of each URL, and the value of each `token=…` and the like.

    `known` gives further secrets by name. Each is replaced by its name in angle brackets.
    """
    for name, secret in sorted((known or {}).items(), key=lambda item: -len(item[1])):
        if len(secret) >= SHORTEST:
            text = text.replace(secret, f"<{name}>")
    return SECRET_VALUE.sub(r"\1***", URL_USER.sub("", text))


def shareable(text: str) -> str:
    """Remove the passwords from a text, and cut each absolute path down to its last part."""
    return FOLDERS.sub("…/", without_passwords(text))
