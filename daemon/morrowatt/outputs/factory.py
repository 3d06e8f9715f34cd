"""Opens the outputs that the settings name. A library is imported only if it is needed."""

from importlib.util import find_spec

from morrowatt.errors import UserError
from morrowatt.outputs.protocol import Output
from morrowatt.settings.outputs import OutputSettings

LIBRARIES = {"mqtt": "paho", "apprise": "apprise"}


def open_output(name: str, settings: OutputSettings, once: bool = False) -> Output:
    """Return the output, which connects on first use. `once` is for a process that soon ends."""
    if settings.type in LIBRARIES and not find_spec(LIBRARIES[settings.type]):
        raise UserError(
            f"outputs.{name} needs the extra {settings.type}; "
            f"install it with pip install '.[{settings.type}]' in morrowatt's folder"
        )
    if settings.type == "mqtt":
        from morrowatt.outputs.mqtt import MqttOutput

        return MqttOutput(name, settings, once)
    if settings.type == "apprise":
        from morrowatt.outputs.apprise import AppriseOutput

        return AppriseOutput(name, settings)
    from morrowatt.outputs.webhook import WebhookOutput

    return WebhookOutput(name, settings)
