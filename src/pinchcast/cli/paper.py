"""``paper [NAME...]``: studies, their figures, and the report."""

import contextlib

from pinchcast import bundled
from pinchcast.cli.arguments import Arguments
from pinchcast.config import compute, identity
from pinchcast.config.composition.overrides import key_of
from pinchcast.errors import UsageError
from pinchcast.settings import describe
from pinchcast.studies import study
from pinchcast.studies.tasks import Task, prepare

_HARMLESS = ("n_jobs", *compute.KEYS, "force", "store", "export", "experiment")


def run(arguments: Arguments) -> int:
    """Run the paper's studies, or the named ones."""
    studies = [study.load(name) for name in dict.fromkeys(arguments.words)] or study.of_paper()
    if len({each.name for each in studies}) < len(studies):
        raise UsageError("Two studies have the same name, so their figures would too: rename one study.")
    changes = [override for override in arguments.overrides if key_of(override) not in _HARMLESS]
    if arguments.pin and (changes or not bundled.checkout() or not all(each.is_bundled for each in studies)):
        raise UsageError(
            "--pin works only on the studies in a clone's experiments/, and without KEY=VALUE. To run "
            "other studies or keys, leave out --pin."
        )
    composer = arguments.composer()
    planned = study.plan(studies, arguments.overrides, composer)
    labels = [f"{each.name} {describe(point.settings)}" for each, point in planned]
    tasks = prepare([point.request for _, point in planned], labels)

    # Everything heavy is imported from here on, so that a mistake is reported at once.
    if arguments.estimate:
        from pinchcast.cli import estimate

        return estimate.show(tasks)
    if arguments.pin:
        from pinchcast.cli import pin

        by_study: dict[str, list[Task]] = {each.name: [] for each in studies}
        for (each, _), task in zip(planned, tasks, strict=True):
            by_study[each.name].append(task)
        return max(pin.renew(name, own) for name, own in by_study.items())

    from pinchcast.batch import Batch
    from pinchcast.report import page
    from pinchcast.studies.curves import Measured

    sections = {each.name: page.Section(each, [], []) for each in studies}
    with Batch(tasks) as batch:
        # A trial run with overrides must not replace the real report.
        suffix = f"-{identity.digest(sorted(changes))[:6]}" if changes else ""
        name = "+".join(sections)[:100] if arguments.words else "paper"
        folder = batch.store.location.folder / "reports" / f"{name}{suffix}"
        last = {each.name: point for each, point in planned}
        for (each, point), task in zip(planned, tasks, strict=True):
            if found := batch.run(task):
                sections[each.name].points.append(Measured(**vars(point), run=found))
            else:
                sections[each.name].failures.append((point, str(batch.failures[-1])))
            if point is last[each.name] and task is not tasks[-1]:  # draw while later studies are computed
                with contextlib.suppress(Exception):  # it fails again below, once their results are stored
                    page.draw(batch.store, sections[each.name], folder.parent, suffix)
        claims = page.publish(batch.store, list(sections.values()), changes, folder, suffix)
        for section in sections.values():
            print(*page.as_text(section), sep="\n", end="\n\n")
        for line in page.claims_as_text(claims):
            print(line)
        own, whose = (next(iter(sections)), "") if len(sections) == 1 else ("NAME", " of each study NAME")
        print(f"Report: {folder / 'report.html'}")
        print(f"Figures{whose}, as PDF, PNG, CSV and LaTeX: {page.stem_of(folder.parent, own, suffix)}.*")
        return batch.exit_code()
