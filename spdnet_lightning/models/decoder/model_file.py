"""The model file: safetensors arrays and one JSON description, never code."""

import hashlib
import json
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, TypeVar

import safetensors.torch
import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

from spdnet_lightning import __version__, models, representations
from spdnet_lightning.core import limits
from spdnet_lightning.core.config import (
    Description,
    class_path,
    import_class,
    kind_of,
    parse,
    without_kind,
)
from spdnet_lightning.core.errors import InputError, first_line, listing
from spdnet_lightning.data.trials import natural_order
from spdnet_lightning.layers.stored import restore
from spdnet_lightning.layers.whitening import channel_mask
from spdnet_lightning.models import classical
from spdnet_lightning.models.base import Classifier, Shapes
from spdnet_lightning.models.decoder.features import FeatureExtractor
from spdnet_lightning.models.decoder.info import DecoderInfo
from spdnet_lightning.models.decoder.pretrained import shipped_models

FORMAT_VERSION = 1
CLASSIFIER_KINDS = models.KINDS | classical.KINDS
MAX_FEATURES = 256
_KEY = "spdnet_lightning"
_FACTORIES = (torch.empty, torch.zeros, torch.ones, torch.rand, torch.randn, torch.eye)

_trusted_by_command: list[type] = []

DecoderT = TypeVar("DecoderT", bound=FeatureExtractor)


def encode(decoder: FeatureExtractor, classifier: Classifier) -> bytes:
    """The content of a model file, for a decoder and the classifier that is part of it."""
    if not classifier.storable:
        raise InputError(
            "A model file holds arrays, never a pickled estimator. Use your own estimator in "
            "benchmark, or write it as a Classical subclass."
        )
    tensors = {
        name: tensor.detach().cpu().as_subclass(Tensor).clone(memory_format=torch.contiguous_format)
        for name, tensor in decoder.state_dict().items()
    }
    description = {
        "format_version": FORMAT_VERSION,
        "written_by": __version__,
        "info": decoder.info.describe(),
        "representation": describe_representation(decoder.representation),
        "classifier": describe_classifier(classifier),
        "details": [decoder.representation.details, classifier.details],
        "shapes": classifier.shapes,
    }
    description["checksum"] = _checksum(description, tensors)
    return safetensors.torch.save(tensors, {_KEY: json.dumps(description)})


def read_model(path: Path) -> tuple[bytes, str]:
    """The content and the path of the model in a file, checkpoint or run folder, or a shipped one.

    A model of the user's own wins over a shipped one of the same name.
    """
    is_own = path.is_file() or (path / "model.safetensors").is_file()
    if not is_own and (shipped := shipped_models().get(str(path))):
        return shipped.read_bytes(), str(path)
    if path.is_dir():
        folder, path = path, path / "model.safetensors"
        runs = natural_order(str(found.parent) for found in folder.glob(f"*/{path.name}"))
        if runs and not path.is_file():
            raise InputError(
                f"{folder} holds runs, and no model of its own. Give one: {listing(runs[::-1])}."
            )
    if not path.is_file():
        raise InputError(
            f"There is no model file {path}. Give a run's model.safetensors, or the name of a "
            f"pretrained model: {listing(shipped_models())}."
        )
    if path.suffix == ".ckpt":
        return model_in(load_checkpoint(path), path), str(path)
    with path.open("rb") as stream:
        _header_length(stream.read(8), str(path))
    return path.read_bytes(), str(path)


def load_checkpoint(path: str | Path | IO[bytes], weights_only: bool = True) -> dict[str, Any]:
    """The content of a Lightning checkpoint. With ``weights_only``, nothing in it is run."""
    try:
        checkpoint = torch.load(path, map_location="cpu", weights_only=weights_only)
        checkpoint["state_dict"].keys()
    except Exception as error:
        raise InputError(
            f"{path} is missing, damaged or not a checkpoint of this package "
            f"({first_line(error)[:80]}). Give a run's checkpoints/last.ckpt."
        ) from error
    return checkpoint


def model_in(checkpoint: Mapping[str, Any], path: Path) -> bytes:
    """The content of the model file that a checkpoint carries."""
    if not isinstance(stored := checkpoint.get("decoder"), Tensor):
        raise InputError(
            f"{path} holds a network without its preprocessing. In Python, load it with "
            "load_from_checkpoint and save its to_decoder(data)."
        )
    return stored.numpy().tobytes()


def decode(
    cls: Callable[..., DecoderT], content: bytes, origin: str, trusted: Iterable[type]
) -> DecoderT:
    """Invert :func:`encode`; ``origin`` names the file in errors."""
    _header_length(content[:8], origin)
    try:
        description = read_description(content)
        if description["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"It has format version {description['format_version']}, and this release reads "
                f"up to {FORMAT_VERSION}. Upgrade spdnet_lightning."
            )
        tensors = safetensors.torch.load(content)
        if description.pop("checksum") != _checksum(description, tensors):
            raise ValueError("its checksum does not match")
        return _build(cls, description, tensors, tuple(trusted))
    except InputError as error:
        raise InputError(f"Cannot open {origin}. {error}") from error
    except Exception as error:
        raise InputError(
            f"{origin} is damaged or is not a model file of this package ({first_line(error)}). "
            "Copy it again, or repeat the fit."
        ) from error


def read_description(content: bytes) -> Description:
    """The JSON description in a model file's header, unchecked."""
    length = int.from_bytes(content[:8], "little")
    return json.loads(json.loads(content[8 : 8 + length])["__metadata__"][_KEY])


def describe_classifier(classifier: Classifier) -> Description:
    """A classifier's kind and options."""
    return {"kind": kind_of(type(classifier), CLASSIFIER_KINDS), **classifier.options.describe()}


def describe_representation(representation: representations.Representation) -> Description:
    """A representation's kind and options."""
    kind = kind_of(representation.kind_class, representations.KINDS)
    return {"kind": kind, **representation.options.describe()}


def build_classifier(
    described: Description, shapes: Shapes, n_classes: int, trusted: Iterable[type]
) -> Classifier:
    """An untrained classifier, of a built-in kind or of one of the ``trusted`` classes."""
    cls, options = _class_and_options(described, CLASSIFIER_KINDS, trusted)
    own = [_trusted_class(options.class_path, trusted)] if hasattr(options, "class_path") else []
    with torch.random.fork_rng(devices=[]):
        return cls(options, shapes, n_classes, *own)


def _header_length(start: bytes, origin: str) -> int:
    length = int.from_bytes(start, "little")
    if length > limits.MAX_HEADER_BYTES:
        raise InputError(
            f"{origin} is not a model file, or its header is over the limit of "
            f"{limits.MAX_HEADER_BYTES // 2**20} MB. Give a run's model.safetensors."
        )
    return length


def _checksum(description: Description, tensors: Mapping[str, Tensor]) -> str:
    digest = hashlib.sha256(json.dumps(description).encode())
    for name, tensor in sorted(tensors.items()):
        digest.update(f"{name}{tuple(tensor.shape)}{tensor.dtype}".encode())
        digest.update(tensor.numpy().tobytes())
    return digest.hexdigest()


@contextmanager
def trusting(classes: Sequence[type]) -> Iterator[None]:
    """Let every model file that is opened within the block use ``classes``."""
    earlier = len(_trusted_by_command)
    _trusted_by_command.extend(classes)
    try:
        yield
    finally:
        del _trusted_by_command[earlier:]


def _trusted_class(name: str, trusted: Iterable[type]) -> Any:
    known = [*trusted, *_trusted_by_command]
    # A class that was defined in a script or a notebook may since have moved to a module.
    classes = {f"__main__.{cls.__qualname__}": cls for cls in known}
    classes |= {class_path(cls): cls for cls in known}
    if name not in classes:
        shown = re.sub(r"[^\w.<>]", "?", str(name)[:80])
        importable = re.sub(r"^__main__\.", "my_model.", shown)
        step = "" if importable == shown else " put it in a file such as my_model.py and"
        raise InputError(
            f"It uses the class {shown}, and a model file never imports code. If the class is "
            f"yours,{step} set `trusted=[{', '.join([*map(class_path, known), importable])}]`."
        )
    return classes[name]


def _class_and_options(
    part: Description, kinds: Mapping[str, str], trusted: Iterable[type]
) -> tuple[Any, Any]:
    kind = part["kind"]
    cls = import_class(kinds[kind]) if kind in kinds else _trusted_class(kind, trusted)
    return cls, parse(cls.Options, without_kind(part))


class _Allowance(TorchFunctionMode):
    """Stops constructors, before they allocate, once they have asked for too many numbers."""

    def __init__(self, numbers: int) -> None:
        super().__init__()
        self.left = numbers

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if func in _FACTORIES and args:
            sizes = args[0] if isinstance(args[0], Sequence) else args
            self.left -= abs(sizes[0] * sizes[-1] if func is torch.eye else math.prod(sizes))
            if self.left < 0:
                raise ValueError("it describes layers far larger than the arrays that it holds")
        return func(*args, **(kwargs or {}))


def _build(
    decoder_class: Callable[..., DecoderT],
    description: Description,
    tensors: Mapping[str, Tensor],
    trusted: Iterable[type],
) -> DecoderT:
    info, shapes = parse(DecoderInfo, description["info"]), description["shapes"]
    if len(shapes) > MAX_FEATURES:
        raise InputError(f"It has {len(shapes)} features a trial; the limit is {MAX_FEATURES}.")
    cls, options = _class_and_options(description["representation"], representations.KINDS, trusted)
    representation = representations.rebuild_representation(cls, options, info.layout)
    if representation.output == "matrices":
        for shape in shapes:
            limits.check_matrix_size(max(shape))
    # Convolutional networks find their sizes by passing blank trials through their layers.
    spare = 2**22 if representation.output == "signals" else 2**20
    stored = sum(tensor.numel() for tensor in tensors.values())
    with _Allowance(4 * stored + spare):
        classifier = build_classifier(description["classifier"], shapes, len(info.classes), trusted)
        decoder = decoder_class(info, representation, classifier)
    restore(decoder, {**_unstored_masks(decoder, description["representation"]), **tensors})
    representation.details, classifier.details = description["details"]
    return decoder


def _unstored_masks(decoder: FeatureExtractor, representation: Description) -> dict[str, Tensor]:
    """The cross-channel masks that were in use before model files held them.

    Those took the rows for all channels in turn, even where ``cleaning.keep`` had dropped some.
    """
    masks = {key: one for key, one in decoder.named_buffers() if key.endswith(".closeness")}
    if representation.get("cleaning"):
        for number, key in enumerate(masks):
            masks[key] = channel_mask(decoder.channels_in_turn(number), decoder.info.cross_channel)
    return masks
