"""The pretrained models that come with the package, and the people whom they learned from."""

import re
from pathlib import Path

from spdnet_lightning.core.errors import listing, warn
from spdnet_lightning.data.trials import Trials, natural_order
from spdnet_lightning.models.decoder.info import DecoderInfo

# How a data set's subject shows in the origin of a recording: its file's name, or MOABB's label.
_SUBJECT_IN_ORIGIN = {"eegmmidb": re.compile(r"(?i)S(\d{3})R\d\d|PhysionetMI subject (\d+)")}


def shipped_models() -> dict[str, Path]:
    """The file of each pretrained model, by name."""
    return {path.stem: path for path in sorted(Path(__file__).parent.glob("*.safetensors"))}


def subject_in(dataset: str, origin: str) -> str | None:
    """The number of the subject of ``dataset`` whom a recording is of, going by its name."""
    pattern = _SUBJECT_IN_ORIGIN.get(dataset)
    match = pattern and pattern.search(origin)
    return str(int(match[1] or match[2])) if match else None


def people_seen(info: DecoderInfo, trials: Trials) -> list[str]:
    """The subjects of ``trials`` that a model was pretrained on. A renamed file is not noticed."""
    if not info.trained_on:
        return []
    return natural_order(
        subject
        for subject, origin in set(zip(trials.table["subject"], trials.table["file"], strict=True))
        if any(subject_in(name, origin) in known for name, known in info.trained_on.items())
    )


def warn_of_people_seen(info: DecoderInfo, trials: Trials) -> None:
    """Warn if scores on ``trials`` are not those of a new person."""
    if people_seen(info, trials):
        known = "; ".join(
            f"{name} subjects {listing(some)}" for name, some in info.trained_on.items()
        )
        warn(
            f"These recordings are of people that the model was pretrained on ({known}), so "
            "their scores are too high. Judge it on other people."
        )
