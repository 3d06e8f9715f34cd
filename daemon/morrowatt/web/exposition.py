"""Prometheus' text format, quick enough for a fleet's series."""

from prometheus_client import CollectorRegistry
from prometheus_client.utils import floatToGoString


def exposition(registry: CollectorRegistry) -> bytes:
    """As `generate_latest`, which checks and escapes the same labels again for each sample."""
    families, lines = list(registry.collect()), []
    spelt: dict[int, str] = {}  # The scores of one site, model and window share their labels.
    for family in families:
        title = family.name + "_total" * (family.type == "counter")
        lines.append(f"# HELP {title} {family.documentation}\n# TYPE {title} {family.type}\n")
        for sample in family.samples:
            if (labels := spelt.get(id(sample.labels))) is None:
                labels = spelt[id(sample.labels)] = _braces(sample.labels)
            value = float(sample.value)
            number = repr(value) if abs(value) < 1e6 else floatToGoString(value)
            lines.append(f"{sample.name}{labels} {number}\n")
    return "".join(lines).encode()


def _braces(labels: dict[str, str]) -> str:
    pairs = ",".join([f'{key}="{_escaped(labels[key])}"' for key in sorted(labels)])
    return f"{{{pairs}}}" if pairs else ""


def _escaped(text: str) -> str:
    return text.replace("\\", r"\\").replace("\n", r"\n").replace('"', r"\"")
