"""What a session leaves beside its recording: predictions, the adapted model and the report."""

from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from spdnet_lightning.core.config_files import dump_config
from spdnet_lightning.core.errors import InputError
from spdnet_lightning.core.files import write_atomically
from spdnet_lightning.evaluation.scores import scores_with_uncertainty
from spdnet_lightning.explain.explanation import explain_trials
from spdnet_lightning.models.decoder.decoder import Decoder
from spdnet_lightning.online.decoder import OnlineDecoder
from spdnet_lightning.online.practice.block import Trial
from spdnet_lightning.online.practice.config import PracticeConfig
from spdnet_lightning.online.practice.recording import SessionFolder
from spdnet_lightning.online.untrained import is_untrained
from spdnet_lightning.results.run_folder import RunFolder
from spdnet_lightning.results.tables import write_table

BEFORE_LEARNING = (
    "Each trial was scored before the model learned from it. The explanations are of the model "
    "as it was after the last trial."
)


class PracticeResults:
    """The finished trials of a session, scored by the predictions made before learning.

    Attributes:
        trials: In the order in which they were cued.
        files: The paths of the model, the predictions and the report.
    """

    def __init__(
        self, folder: SessionFolder, classes: tuple[str, ...], config: PracticeConfig, caveat: str
    ) -> None:
        self.folder, self.files = folder, RunFolder(folder.derivatives)
        self._classes, self._config, self._caveat = classes, config, caveat
        self.trials: tuple[Trial, ...] = ()
        self._n_reported = 0

    def add(self, trial: Trial, online: OnlineDecoder) -> None:
        """Store a trial's prediction, and the model as it is now."""
        self.trials += (trial,)
        write_table(self._table(self.trials), self.files.predictions, keep_going=True)
        self._save_model(online)

    def remember_run(self, header: Path, online: OnlineDecoder) -> None:
        """Note a run's trials in the model, so that no later score counts them as new."""
        with suppress(InputError):  # A run without one usable trial cannot be scored either.
            online.remember(online.adapted().read(header))
        self._save_model(online)

    def summary(self) -> dict[str, float] | None:
        """The accuracy with its 95% interval and chance level; None if nothing was predicted."""
        if not (scores := self._scores(self.trials)):
            return None
        return {
            "n_right": sum(trial.predicted == trial.label for trial in self.trials),
            "n_predicted": sum(trial.predicted is not None for trial in self.trials),
            "accuracy": scores["accuracy"],
            **{name: scores[f"accuracy_{name}"] for name in ("low", "high", "chance")},
        }

    def write_report(self) -> Path:
        """Draw the report, unless it is up to date. It reads only what is on disk and finished."""
        from spdnet_lightning.results.reports.decoder import write_explanation_report

        finished = self.trials
        if not self.files.model.exists():
            raise InputError("There is no model to report on yet. Do more trials first.")
        if len(finished) > self._n_reported:
            decoder = Decoder.load(self.files.model)
            trials = decoder.read(self.folder.headers())
            predicted = self._table(finished).query("predicted != ''")
            write_explanation_report(
                self.files.path,
                decoder,
                trials,
                explain_trials(decoder, trials),
                predicted,
                self._scores(finished),
                [BEFORE_LEARNING, *filter(None, [self._caveat])],
                dump_config(self._config.describe()),
            )
            self._n_reported = len(finished)
        return self.files.report

    def _save_model(self, online: OnlineDecoder) -> None:
        adapted = online.adapted()
        if not is_untrained(adapted):
            write_atomically(self.files.model, adapted.to_bytes(), keep_going=True)

    def _scores(self, trials: tuple[Trial, ...]) -> dict[str, float]:
        results = [trial.result for trial in trials if trial.result and trial.predicted]
        if not results:
            return {}
        targets = np.array([self._classes.index(result.label) for result in results])
        probabilities = np.array([result.probabilities for result in results])
        return scores_with_uncertainty(targets, probabilities, np.arange(len(results)))

    def _table(self, trials: tuple[Trial, ...]) -> pd.DataFrame:
        unknown = np.full(len(self._classes), np.nan)
        rows = []
        for trial in trials:
            shares = trial.result.probabilities if trial.result and trial.predicted else unknown
            rows.append(
                {
                    "subject": self.folder.subject,
                    "session": self.folder.session,
                    "run": f"{trial.run:02}",
                    "onset": trial.onset,
                    "label": trial.label,
                    "predicted": trial.predicted or "",
                    **{f"p_{name}": p for name, p in zip(self._classes, shares, strict=True)},
                    "reason": trial.reason or "",
                }
            )
        return pd.DataFrame(rows)
