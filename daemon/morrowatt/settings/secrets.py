"""Reads secrets, and remembers them so that no message can repeat one."""

import json
import re
from html import escape
from pathlib import Path
from urllib.parse import quote, quote_plus

from pydantic import SecretStr

from morrowatt.settings.text import read_text

# Redacting anything shorter would garble ordinary words, and so give the secret away.
MIN_REDACTED_LENGTH = 6
_seen: set[str] = set()


def read_secret(value: SecretStr | None, file: Path | None) -> str | None:
    secret = read_text(file).strip() if file else value.get_secret_value() if value else None
    if secret:
        remember_secret(secret)
    return secret


def remember_secret(secret: str) -> None:
    """Register a secret for redaction, also as a URL, HTML or JSON would spell it."""
    spellings = quote(secret, safe=""), quote_plus(secret), escape(secret), json.dumps(secret)[1:-1]
    _seen.update((secret, *spellings))


def without_secrets(text: str, even_short: bool = False) -> str:
    """Return the text with every known secret, and any login in a URL, redacted.

    `even_short` is for another program's words, which may repeat what it was sent.
    """
    for secret in sorted(_seen, key=len, reverse=True):
        if len(secret) >= MIN_REDACTED_LENGTH:
            text = text.replace(secret, "***")
        elif even_short:
            text = re.sub(rf"(?<!\w){re.escape(secret)}(?!\w)", "***", text)
    return re.sub(r"(?<=://)[^/\s]*@|(?<=[?&]apikey=)[^&\s]+", "***", text)
