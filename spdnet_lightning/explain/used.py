"""What a decoder takes in, as far as its settings tell."""

from spdnet_lightning.models.decoder.decoder import Decoder


def model_notes(decoder: Decoder) -> list[str]:
    """Sentences on what the pipeline chose to use, such as a prior or some of the channels."""
    return decoder.notes
