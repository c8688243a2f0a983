"""From parsed options to a request."""

import argparse
from pathlib import Path

from megrel_bids.dataset.selection import Selection
from megrel_bids.settings.loading import SettingsRequest
from megrel_bids.workflows.request import Resources, RunRequest

_SETTING_OF_OPTION = {
    "repeats": "dataset.repeats",
    "metrics": "connectivity.metrics",
    "epoch_seconds": "epochs.seconds",
    "min_epochs": "epochs.minimum",
    "atlas": "atlas.name",
    "atlas_dir": "atlas.directory",
    "anatomy": "head.anatomy",
    "fs_subjects_dir": "head.fs_subjects_dir",
    "trans_dir": "head.trans_dir",
    "icc_form": "reliability.icc_form",
    "random_seed": "random_seed",
}


def build_request(options: argparse.Namespace) -> RunRequest:
    given = {key: getattr(options, option) for option, key in _SETTING_OF_OPTION.items()}
    flags = {
        key: str(value) if isinstance(value, Path) else value
        for key, value in given.items()
        if value not in (None, [])
    }
    if options.save_sources:
        flags["sources.save"] = True
    output_dir = options.output_dir.absolute()
    return RunRequest(
        bids_dir=options.bids_dir.absolute(),
        output_dir=output_dir,
        level=options.analysis_level,
        selection=Selection(
            tuple(options.participant_label),
            tuple(options.session_label),
            tuple(options.task_id),
            options.bids_filter_file,
        ),
        settings=SettingsRequest(
            options.preset, options.config_file, options.set, flags, options.bands
        ),
        resources=Resources(
            options.nprocs, options.mem_mb, options.dask_scheduler, options.cluster
        ),
        work_dir=options.work_dir.absolute() if options.work_dir else output_dir / ".work",
        clean_workdir=options.clean_workdir,
        overwrite=options.overwrite,
        dry_run=options.dry_run,
        skip_bids_validation=options.skip_bids_validation,
        reports_only=options.reports_only,
        stop_on_first_crash=options.stop_on_first_crash,
    )
