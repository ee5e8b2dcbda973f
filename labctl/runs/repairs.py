"""What a command does about damage before it writes to a stored run, so that none is sealed in as sound."""

from collections.abc import Collection

from ..analysis.method_origins import methods_used
from ..analysis.scheduler import extract_again
from ..analysis.workers import Workers
from ..bias.hazards import is_stress
from ..errors import InputError, StorageError
from ..store.disk import stand_in, writing
from ..store.extraction_log import ExtractionLog, Options
from ..store.folder import RunFolder
from ..store.integrity import Damage, describe_damage, find_damage
from ..store.layout import JOURNAL, Part
from ..store.reader import RunReader

_MADE_FROM_THE_REST: tuple[Part, ...] = ("extraction", "derived")


def refuse_damage(folder: RunFolder, *, except_in: Collection[Part]) -> tuple[Damage, ...]:
    """Raises StorageError for damage that the caller cannot work with, and returns the rest."""
    damage = find_damage(folder.path, as_writer=True)
    if fatal := [found for found in damage if found.part not in (*except_in, *_MADE_FROM_THE_REST)]:
        raise StorageError(f"{folder.path} is damaged, so nothing was done. {describe_damage(fatal)}")
    return damage


def refuse_files_run(folder: RunFolder, verb: str) -> None:
    if folder.plan.mode == "files":
        raise InputError(
            f"{folder.path} was made from files, and holds no sweeps to {verb}. Give the files to "
            "`labctl extract` again."
        )


def refuse_forgotten_stress(folder: RunFolder, damage: Collection[Damage]) -> None:
    """A damaged journal may have lost the record of a stress, which going on would then repeat."""
    recipes = [subsite.recipe for subsite in folder.plan.subsites]
    has_stress = any(is_stress(recipe, step) for recipe in recipes for step in recipe.steps)
    if not has_stress or all(found.file != JOURNAL for found in damage):
        return
    sealed = folder.info.get("seal", {}).get("files", {}).get(JOURNAL, {}).get("stresses")
    recorded = sum(map(len, folder.journal.stresses.values()))
    if folder.info["status"] == "running" or sealed != recorded:
        raise StorageError(
            f"{folder.path / JOURNAL} is damaged, and may have lost the record of a stress. Restore it from "
            "a copy, or add --repeat-stress if a device may be stressed again."
        )


def renew_results(folder: RunFolder, damage: Collection[Damage]) -> None:
    """Replace a damaged extraction by a new one with the same options, and drop damaged derived files.

    A run from an earlier release gets its seal here, while it can still be checked against itself.
    """
    if any(found.part == "extraction" for found in damage):
        with Workers(methods_used(folder.plan)) as workers:
            extract_afresh(folder, ExtractionLog(folder.path, folder.plan).options, damage, workers)
    elif damage or "seal" not in folder.info:
        _delete_derived(folder, damage)
        _seal(folder, damage)


def extract_afresh(
    folder: RunFolder,
    options: Options,
    damage: Collection[Damage],
    workers: Workers,
    reader: RunReader | None = None,
) -> None:
    """Extract every measured site into the next extraction, which takes the place of any damaged one.

    `reader` reads the sweeps in the folder's place.
    """
    _delete_derived(folder, damage)
    run_is_damaged = any(found.part not in _MADE_FROM_THE_REST for found in damage)
    log = extract_again(reader or folder, options, workers, run_is_damaged)
    replaced = [found.file for found in damage if found.part == "extraction"]
    for name in replaced:
        if folder.path / name != log.path:
            folder.keep_as_damaged(folder.path / name)
    _seal(folder, damage, given_up=replaced)


def _seal(folder: RunFolder, damage: Collection[Damage], given_up: Collection[str] = ()) -> None:
    if "seal" not in folder.info and any(found.file == JOURNAL for found in damage):
        # The first seal cannot say what the journal should hold, only that this is not it.
        folder.info["seal"] = {"files": {JOURNAL: {"size": 0, "sha256": ""}}}
    folder.seal(given_up)


def _delete_derived(folder: RunFolder, damage: Collection[Damage]) -> None:
    for found in damage:
        if found.part == "derived":
            for path in (folder.path / found.file, stand_in(folder.path / found.file)):
                with writing(path):
                    path.unlink(missing_ok=True)
