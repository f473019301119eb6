"""The pretrained models that come with the package, and the people whom they learned from."""

import re
from pathlib import Path

from spdnet_lightning.core.errors import listing, warn
from spdnet_lightning.data.trials import Trials, natural_order
from spdnet_lightning.models.decoder.info import DecoderInfo

# The subject's number in the name of one of PhysioNet's files, or in MOABB's name for a recording.
_EEGMMIDB_SUBJECT = re.compile(r"(?i)S(\d{3})R\d\d|PhysionetMI subject (\d+)")


def shipped_models() -> dict[str, Path]:
    """The file of each pretrained model, by name. A name without a version means the newest."""
    paths = sorted(Path(__file__).parent.glob("*.safetensors"))
    newest = {path.stem.rpartition("_")[0]: path for path in paths}
    return newest | {path.stem: path for path in paths}


def people_seen(info: DecoderInfo, trials: Trials) -> list[str]:
    """The subjects of ``trials`` that a model was pretrained on. A renamed file is not noticed."""
    known = info.trained_on.get("eegmmidb", ())
    files = set(zip(trials.table["subject"], trials.table["file"], strict=True)) if known else ()
    named = ((subject, _EEGMMIDB_SUBJECT.search(origin)) for subject, origin in files)
    return natural_order(
        subject for subject, match in named if match and str(int(match[1] or match[2])) in known
    )


def warn_of_people_seen(info: DecoderInfo, trials: Trials) -> None:
    """Warn if scores on ``trials`` are not those of a new person."""
    if people_seen(info, trials):
        known = listing(info.trained_on["eegmmidb"])
        warn(
            f"These recordings are of people that the model was pretrained on (eegmmidb subjects "
            f"{known}), so their scores are too high. Judge it on other people."
        )
