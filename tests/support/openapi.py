"""Checks an answer against the API's OpenAPI description."""

import re
from functools import cache

from jsonschema import Draft202012Validator

from morrowatt.web.openapi import description


def closed(schema):
    """A copy that refuses keys that are not described. Clients must allow for new ones."""
    if isinstance(schema, list):
        return [closed(item) for item in schema]
    if not isinstance(schema, dict):
        return schema
    copy = {key: closed(value) for key, value in schema.items()}
    return copy | {"additionalProperties": False} if "properties" in copy else copy


@cache
def components():
    return closed(description()["components"])


def described(response):
    """Returns the answer's body, once its status, type and shape are as described."""
    (operation,) = (
        item["get"]
        for path, item in description()["paths"].items()
        if re.fullmatch(re.escape(path).replace(r"\{site\}", ".+"), response.request.path)
    )
    schema = operation["responses"][str(response.status_code)]["content"][response.mimetype]
    body = response.json if response.is_json else response.text
    Draft202012Validator(schema["schema"] | {"components": components()}).validate(body)
    return body
