"""The ``data`` section of a config: a source, and how its signals are to be prepared."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, field_serializer, field_validator

from spdnet_lightning.core.config import Description, Holds, parse
from spdnet_lightning.core.errors import InputError, warn
from spdnet_lightning.data.channels import MissingChannelError
from spdnet_lightning.data.preprocessing import Preprocessing
from spdnet_lightning.data.sources import build_source, describe_source, source_class
from spdnet_lightning.data.sources.base import Source
from spdnet_lightning.data.trials import Trials
from spdnet_lightning.data.variants import load_variants, narrowed
from spdnet_lightning.evaluation.splits import Split, fingerprint, hold_out
from spdnet_lightning.models.decoder.features import FeatureExtractor
from spdnet_lightning.models.pipeline import PipelineConfig


class DataConfig(Preprocessing):
    """A source, with preprocessing that overrides any pipeline's where it is set.

    Attributes:
        source: Where the recordings come from.
        people: A name for the group that was recorded. In a study's data sets with the same
            ``people``, subjects of the same name are one person, who counts once in the tests.
    """

    source: Annotated[Source, Holds(source_class)]
    people: str | None = None

    @field_validator("source", mode="before")
    @classmethod
    def _build(cls, source: Any) -> Source:
        return build_source(source)

    @field_serializer("source")
    def _describe(self, source: Source) -> Description:
        described = describe_source(source)
        # A saved config must work from any folder, and on a cluster's workers.
        if "path" in described:
            described["path"] = [
                str(Path(one).expanduser().absolute()) for one in described["path"]
            ]
        return described

    def describe(self) -> Description:
        values = super().describe()
        return {key: values[key] for key in ("source", *values) if key in self.model_fields_set}

    def preprocessing_for(self, pipeline: PipelineConfig) -> Preprocessing:
        """The pipeline's preprocessing with this data set's settings laid over it."""
        own = self.model_dump(include=self.model_fields_set & set(Preprocessing.model_fields))
        preprocessing = pipeline.preprocessing.changed(own, "data")
        if "band" in own and preprocessing.bands:
            warn(f"`band` does nothing for {pipeline.name}, which filters by `bands`.")
        return preprocessing

    def load(self, pipeline: PipelineConfig, subjects: Sequence[str] | None = None) -> Trials:
        """The trials for a pipeline, in each preprocessing that it searches."""
        preprocessings = pipeline.preprocessings(self.preprocessing_for(pipeline))
        return load_variants(lambda one: self.source.load(one, subjects), preprocessings)


class HeldOutDataConfig(DataConfig):
    """A data set of which a part is held out for the test.

    Attributes:
        test_share: The share held out: whole subjects, else whole sessions, else trials. 0 trains
            on everything.
    """

    test_share: Annotated[float, Field(ge=0, lt=1)] = 0.2

    def reload(
        self, decoder: FeatureExtractor, seed: int, expected: str | None
    ) -> tuple[Trials, Split]:
        """A run's trials and split again, refused unless they have the ``expected`` fingerprint."""
        info, record = decoder.info, decoder.representation.details.get("search", {})
        searched = [parse(Preprocessing, one) for one in record.get("read_as", ())]
        try:
            trials = load_variants(self.source.load, searched or [info.preprocessing])
        except MissingChannelError:
            if self.channels:
                raise
            # As in the fit, a recording that gives no trials need not have every channel.
            trials = self.source.load(info.preprocessing.model_copy(update={"channels": None}))
        split = hold_out(trials, self.test_share, seed)
        trials = narrowed(trials, info.preprocessing, info.layout) if searched else trials
        if trials.layout != info.layout or expected not in (None, fingerprint(trials, split)):
            raise InputError(
                "These are not the trials and the split that the model was fitted with: the files, "
                "channels, events, window, test share or seed have changed. Restore them, or use "
                "predict or explain on the recordings as they are."
            )
        return trials, split
