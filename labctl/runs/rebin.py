"""Grades a stored run against another spec. Nothing is measured or fitted."""

from pathlib import Path

from ..analysis.method_origins import methods_used, unavailable
from ..analysis.run import Run
from ..config.document import load_document
from ..config.spec_file import SpecFileKeys
from ..config.validation import validate
from ..errors import InputError, StorageError
from ..plan.spec import with_grades, with_spec
from ..store.extraction_log import ExtractionLog
from ..store.folder import RunFolder, reopened
from ..store.integrity import describe_damage
from .outputs import write_outputs
from .repairs import refuse_damage, renew_results


def grade_again(path: Path, spec: Path, report: bool) -> Run:
    document = load_document(spec)
    keys = validate(SpecFileKeys, document)
    if not keys.spec.keys() - {"guard_band"}:
        raise document.error(("spec",), "Give at least one limit, as in 'diode.Rs: [null, 15 ohm]'.")
    with reopened(path, "grading again") as folder:
        for method in methods_used(folder.plan):
            if problem := unavailable(folder, method):
                raise InputError(problem)
        plan = with_spec(document, ("spec",), keys.spec, folder.plan.with_limits({}))
        plan = with_grades(document, keys.bins, plan)
        damage = refuse_damage(folder, except_in=())
        if lost := [found for found in damage if found.part == "extraction"]:
            raise StorageError(f"{path} is damaged, so nothing was done. {describe_damage(lost)}")
        log = ExtractionLog(path, folder.plan)
        if not log.path.exists():
            raise InputError(f"{path} has no results to grade. Finish it with `labctl resume`.")
        renew_results(folder, damage)
        # A kill between these two leaves only a spare copy, under the earlier spec.
        log.copy_to_next()
        folder.replace_spec(plan, last_extraction=log.number, file=spec.name, text=document.text)
        return write_outputs(RunFolder(path), report=report, is_whole=not damage)
