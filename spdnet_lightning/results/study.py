"""The folder of a study: its stored units, and the tables made from them."""

import hashlib
import json
import shutil
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

import pandas as pd
from filelock import FileLock

from spdnet_lightning.core.errors import InputError, first_line, listing, warn
from spdnet_lightning.core.files import new_folder, write_atomically
from spdnet_lightning.results.tables import read_table, write_table

Metric = Literal["auc", "accuracy", "balanced_accuracy", "kappa"]

FORMAT_VERSION = 1
ONLINE_SCORES = {
    "itr": "Bits a minute",
    "hit_rate": "Trials hit",
    "false_activations": "False activations a minute",
    "latency": "Latency (s)",
}
_SESSION_KEYS = ("dataset", "pipeline", "subject", "session")
_VARIANT_KEYS = (
    "person",
    "protocol",
    "metric",
    "recentred",
    "calibration_trials",
    "pretrained",
    "trial_order",
)
_CHOICES = ("grid", "band_pairs", "chosen", "chosen_channels", "search")
_FOLD_ONLY = ("fold", "seed", "notes", "model", "gradcam", "cautions", "error", *_CHOICES)
_FOLD_KEYS = ("subject", "session", "fold", "seed", "calibration_trials", "pretrained")


class UnitResult(NamedTuple):
    """Rows of the tables of folds, predictions and learning curves."""

    folds: pd.DataFrame
    predictions: pd.DataFrame
    curves: pd.DataFrame

    @property
    def has_errors(self) -> bool:
        """Whether any fold failed."""
        return "error" in self.folds and bool((self.folds["error"] != "").any())

    def scored_by(self, metric: Metric | None) -> "UnitResult":
        """With ``metric`` as the ``score``, and an error for each fold that leaves it undefined."""
        if "score" not in self.folds:
            return self
        folds = self.folds
        if metric:
            folds = folds.assign(score=folds[metric], metric=metric, chance=self._chance(metric))
        undefined = folds["score"].isna() & (folds["error"] == "")
        reason = [
            f"The test trials of session {session} hold one class, so they have no AUC or kappa. "
            "Set `metric=accuracy`, or choose the other `sessions`."
            for session in folds["session"]
        ]
        return self._replace(
            folds=folds.assign(error=folds["error"].mask(undefined, pd.Series(reason, folds.index)))
        )

    def _chance(self, metric: Metric) -> "float | pd.Series":
        if metric == "accuracy":
            keys = [key for key in _FOLD_KEYS if key in self.predictions]
            shares = self.predictions.groupby(keys)["label"].value_counts(normalize=True)
            return self.folds.join(shares.groupby(keys).max(), on=keys)["proportion"]
        return {"auc": 0.5, "kappa": 0.0}.get(metric, 1 / self.folds["n_classes"])


def session_results(folds: pd.DataFrame) -> pd.DataFrame:
    """Average the folds into a row for each subject's session, in MOABB's columns.

    A session with a failed fold gets no row, since the rest would not be comparable. Each size
    of calibration counts as a session of its own.
    """
    units = [folds[key] for key in (*_SESSION_KEYS, "calibration_trials") if key in folds]
    broken = (folds["error"] != "").groupby(units, dropna=False).transform("any")
    scored = folds[~broken].drop(columns=list(_FOLD_ONLY), errors="ignore")
    keys = [key for key in (*_SESSION_KEYS, *_VARIANT_KEYS) if key in scored]
    numbers = [column for column in scored if column not in keys]
    scored = scored.astype(dict.fromkeys(numbers, float))
    results = scored.groupby(keys, sort=False, as_index=False)[numbers].mean()
    results["n_sessions"] = results.groupby(["dataset", "subject"])["session"].transform("nunique")
    return results


def pretrained_on_tested(results: pd.DataFrame) -> list[str]:
    """The pipelines whose pretrained model learned from a person that the study tests."""
    seen = results.reindex(columns=["seen_in_pretraining"]).iloc[:, 0] > 0
    return list(results["pipeline"][seen].unique())


@dataclass(frozen=True)
class StudyFolder:
    """Reads and writes a study's files. Every write is all or nothing."""

    path: Path

    @property
    def config(self) -> Path:
        """The config that repeats the study."""
        return self.path / "config.yaml"

    @property
    def report(self) -> Path:
        """The study's page."""
        return self.path / "report.html"

    @property
    def manifest(self) -> Path:
        """The format version and each table's number of rows; it is written last."""
        return self.path / "study.json"

    def results(self) -> pd.DataFrame:
        """A row for each pipeline and session."""
        return self._table("results")

    def folds(self) -> pd.DataFrame:
        """A row for each fold."""
        return self._table("folds")

    def predictions(self) -> pd.DataFrame:
        """A row for each test trial of each fold."""
        return self._table("predictions")

    def curves(self) -> pd.DataFrame:
        """A row for each epoch of each fold of a network."""
        return self._table("curves")

    def _table(self, name: str) -> pd.DataFrame:
        path = self.path / f"{name}.csv"
        expected = self._read_manifest()["rows"][name]
        if len(table := read_table(path)) != expected:
            raise InputError(
                f"{path} is damaged: it has {len(table)} of {expected} rows. "
                "Repeat the benchmark command, which rebuilds it from the stored units."
            )
        return table

    def _read_manifest(self) -> dict:
        try:
            manifest = json.loads(self.manifest.read_bytes())
            newer = manifest["format_version"] > FORMAT_VERSION
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"{self.manifest} is missing or damaged ({first_line(error)}). "
                "Give the folder of a finished benchmark, or repeat that command."
            ) from error
        if newer:
            raise InputError(f"{self.path} comes from a newer release. Upgrade spdnet_lightning.")
        return manifest

    def _unit_path(self, key: str) -> Path:
        return self.path / "pieces" / f"{key}.json.gz"

    def save_unit(self, key: str, unit: UnitResult) -> None:
        """Store a finished unit."""
        tables = {name: table.to_dict("list") for name, table in unit._asdict().items()}
        content = json.dumps({"format_version": FORMAT_VERSION, "tables": tables}).encode()
        write_atomically(self._unit_path(key), zlib.compress(content, 1, wbits=31))

    def save_models(self, unit: UnitResult) -> None:
        """Write the models that a unit's folds hold as bytes, and leave their paths instead."""

        def save(model: object) -> str:
            if not isinstance(model, bytes):
                return ""
            name = f"models/{hashlib.sha256(model).hexdigest()[:16]}.safetensors"
            write_atomically(self.path / name, model)
            return name

        if "model" in unit.folds:
            unit.folds["model"] = unit.folds["model"].map(save)

    def load_unit(self, key: str) -> UnitResult | None:
        """A stored unit, or None if it has to be computed."""
        path = self._unit_path(key)
        if not path.exists():
            return None
        try:
            tables = json.loads(zlib.decompress(path.read_bytes(), wbits=31))["tables"]
            return UnitResult(**{name: pd.DataFrame(table) for name, table in tables.items()})
        except (zlib.error, ValueError, KeyError, TypeError):
            warn(f"{path} is damaged, so that unit is computed again.")
            return None

    def check_is_free(self) -> None:
        """Refuse a folder in which a study would displace files that no study wrote."""
        present = [path.name for path in self._published()]
        if present and not (self.manifest.exists() or (self.path / "pieces").is_dir()):
            raise InputError(
                f"{self.path} already holds {listing(present)}, which a study would replace. "
                "Choose another `out`."
            )

    def _published(self) -> list[Path]:
        names = [f"{name}.csv" for name in ("results", *UnitResult._fields)]
        names += ["config.yaml", "report.html", "figures", "study.json"]
        return [self.path / name for name in names if (self.path / name).exists()]

    def lock(self) -> FileLock:
        """Held while the tables and the report change, so that two runs cannot mix theirs."""
        self.path.mkdir(parents=True, exist_ok=True)
        return FileLock(self.path / ".lock")

    def publish(self, study_key: str, config: str, units: Iterable[UnitResult]) -> None:
        """Write the tables. Those of a different study move to ``earlier/`` first."""
        tables = {
            name: pd.concat(parts, ignore_index=True)
            for name, parts in zip(UnitResult._fields, zip(*units, strict=True), strict=True)
        }
        tables["results"] = session_results(tables["folds"])
        self._set_aside_unless(study_key)
        for name, table in tables.items():
            first = [key for key in _SESSION_KEYS if key in table]
            write_table(
                table[first + [c for c in table if c not in first]], self.path / f"{name}.csv"
            )
        write_atomically(self.config, config)
        rows = {name: len(table) for name, table in tables.items()}
        manifest = {"format_version": FORMAT_VERSION, "study": study_key, "rows": rows}
        write_atomically(self.manifest, json.dumps(manifest, indent=2) + "\n")

    def _set_aside_unless(self, study_key: str) -> None:
        try:
            if self._read_manifest()["study"] == study_key:
                return
        except (InputError, KeyError):
            pass
        if present := self._published():
            earlier = new_folder(self.path / "earlier", "study")
            for path in present:
                shutil.move(path, earlier)
            warn(f"The tables of an earlier study in this folder have moved to {earlier}.")
