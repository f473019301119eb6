"""What a decoder takes in, as far as its settings tell."""

from spdnet_lightning.data.preprocessing import Preprocessing
from spdnet_lightning.models.decoder.decoder import Decoder


def decoded_band(preprocessing: Preprocessing, sfreq: float) -> tuple[float, float]:
    """The lowest and the highest frequency that the filters let through, in Hz."""
    bands = [band or (0.0, sfreq / 2) for band in preprocessing.pass_bands.values()]
    return min(band[0] for band in bands), max(band[1] for band in bands)


def model_notes(decoder: Decoder) -> list[str]:
    """Sentences on what the pipeline chose to use, such as a prior or some of the channels."""
    parts = decoder.representation, decoder.classifier
    return [note for part in parts for note in part.details.get("notes", ())]


def has_mirror_prior(decoder: Decoder) -> bool:
    """Whether it favours differences between the two sides of the head."""
    return any(layer.mirror is not None for layer in decoder.whitening)
