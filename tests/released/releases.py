"""The interface of each release. A later one lists only what it added."""

from pathlib import Path

import yaml

RELEASES = {
    version: yaml.safe_load(Path(__file__).with_name(name).read_text("utf-8"))
    for version, name in {"1.0": "interface.yaml", "1.1": "interface_1_1.yaml"}.items()
}


def listed(section):
    """The entries of a section that is a list, from every release."""
    return [entry for interface in RELEASES.values() for entry in interface[section]]


def keyed(section):
    """``(release, key)`` for each key of a section that is a mapping."""
    return [(release, key) for release, interface in RELEASES.items() for key in interface[section]]
