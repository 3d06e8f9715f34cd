"""Tells people by mail, chat or push, through Apprise."""

import logging
import math
import re
import smtplib
import socket
from contextlib import closing
from urllib.parse import quote, unquote, urlsplit

from apprise import Apprise, AppriseAsset, NotifyBase, NotifyFormat, NotifyType
from apprise.plugins.custom_json import NotifyJSON
from apprise.plugins.email import NotifyEmail
from apprise.plugins.email.smtp import AppriseSMTPController

from morrowatt.errors import UserError
from morrowatt.outputs.protocol import Message, OutputError
from morrowatt.outputs.webhook import WebhookOutput
from morrowatt.outputs.wording import in_words
from morrowatt.settings.outputs import OutputSettings
from morrowatt.settings.secrets import MIN_REDACTED_LENGTH
from morrowatt.stores.http import proxy_for

# Its log may repeat parts of the url. What it says of a failure is redacted, and then raised.
logging.getLogger("apprise").propagate = False


class AppriseOutput:
    is_for_people = True

    def __init__(self, name: str, settings: OutputSettings) -> None:
        self._name, self._settings, self._table = name, settings, f"outputs.{name}"
        self._seconds = settings.timeout.total_seconds()
        self._service()  # A wrong url is refused at the start, not at the first warning.

    def send(self, message: Message) -> None:
        title, body = in_words(message)
        standing = {each.event for each in message.warnings if not each.has_ended}
        kind = NotifyType.SUCCESS if message.warnings else NotifyType.INFO
        if standing:
            kind = NotifyType.FAILURE if "failure" in standing else NotifyType.WARNING
        service, sender = self._service(), Apprise()
        sender.add(service)
        with sender.notify(body, title, kind, body_format=NotifyFormat.TEXT) as result:
            if not result:
                said = next((entry.message for entry in result.logs()), "no reason was given")
                raise self._failure(f"{service.service_name} did not take the message", said)

    def check(self) -> str:
        """Try as much as can be tried without a message, for which Apprise has no call."""
        service = self._service()
        if isinstance(service, NotifyEmail):
            return self._check_mail(service)
        is_json = isinstance(service, NotifyJSON) and not (service.headers or service.params)
        if is_json and service.verify_certificate:  # Then a webhook's request is the same.
            login = {"username": service.user, "password": service.password}
            given = {"type": "webhook", "url": service.request_url} | login
            settings = OutputSettings.model_validate(given | {"timeout": self._settings.timeout})
            with closing(WebhookOutput(self._name, settings)) as webhook:
                return webhook.check()
        if (server := _server_of(service)) is None:
            return "has a valid url; only a message can try its connection and login"
        try:
            socket.create_connection(server, self._seconds).close()
        except OSError as error:
            raise self._failure(f"cannot reach {service.service_name}", error) from None
        return "can be reached; only a message can try its login"

    def close(self) -> None:
        """Do nothing: each message has its own connection."""

    def _check_mail(self, mail: NotifyEmail) -> str:
        try:
            with AppriseSMTPController(
                mail.smtp_host, mail.port or 0, mail.secure_mode or "", mail.user, mail.password,
                mail.verify_certificate, math.ceil(self._seconds),
            ):  # fmt: skip
                return "answers"
        except smtplib.SMTPAuthenticationError as error:
            raise self._failure("the mail server refused the login", error.smtp_code) from None
        except OSError as error:
            raise self._failure("cannot use the mail server", error) from None

    def _url(self) -> str:
        url, (user, password) = self._settings.address(), self._settings.login()
        login = ":".join(quote(part, safe="") for part in (user, password) if part)
        return url.replace("://", f"://{login}@", 1) if login else url

    def _service(self) -> NotifyBase:
        """Return the service anew, so that a corrected file needs no restart."""
        asset = AppriseAsset(app_id="morrowatt", app_desc="morrowatt", http_redirects=False)
        if (service := Apprise.instantiate(self._url(), asset)) is None:
            raise UserError(
                f"{self._table}: Apprise does not understand this {self._settings.shown_url} url; "
                "compare it with that service's page in Apprise's documentation"
            )
        service.socket_connect_timeout = service.socket_read_timeout = self._seconds
        return service

    def _failure(self, what: str, reason: object) -> OutputError:
        """Return the error. Any part of the url may be a key, so none is repeated."""
        said = " ".join(str(reason).split())
        for part in re.split(r"[/:@?&=,]", self._url().partition("://")[2]):
            if len(part) >= MIN_REDACTED_LENGTH:
                said = said.replace(part, "***").replace(unquote(part), "***")
        return OutputError(f"{what} ({said[:200]}); check {self._table}.url and the server")


def _server_of(service: NotifyBase) -> tuple[str, int] | None:
    """Return the host and port if they are certain. A url's host may really be a key."""
    templates: tuple[str, ...] = service.templates
    hosted = urlsplit(str(getattr(service, "notify_url", "")))
    if templates and all("{host}" in template for template in templates) and service.port:
        return service.host, service.port
    is_fixed = hosted.scheme == "https" and re.fullmatch(r"[a-z.-]+", hosted.netloc)
    if is_fixed and "{host}" not in "".join(templates) and not proxy_for(hosted.geturl())[0]:
        return hosted.netloc, 443
    return None
