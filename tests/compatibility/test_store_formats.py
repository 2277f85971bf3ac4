"""What users stored with a release opens whole."""

import tarfile

import pytest

import pinchcast
from pinchcast.tracking.store.record import FORMAT
from tests.helpers import DATA, SMALL, records
from tests.tracking.test_store import client

SAMPLES = {
    1: ["c9049d1f56184b83", "d67cc7ead3d35751"],
    2: ["8cbb6e036d3176b7", "a5dd9afc2abe7064"],
    3: ["3d72a9b266442e45", "81bcbadd8f66dc90", "8be2efcf58c4bb0f", "b3baca8241a9047a"],
    4: ["3d72a9b266442e45", "4f8b4f8b1e5b7af6", "9f707ad5aef81114", "d8f7efc7a5746258"],
    5: ["371e6e87e37ccf5a", "c1805d98990409c6", "d385d7ebc3ed88be"],
}


@pytest.mark.parametrize("number", range(1, int(FORMAT) + 1))
@pytest.mark.slow
def test_a_stored_sample_of_each_format_opens_whole(cli, here, number):
    with tarfile.open(DATA / f"store-format-{number}.tar.xz") as archive:
        archive.extractall(here, filter="data")
    runs = records()
    assert sorted(run.hash for run in runs) == SAMPLES[number]
    for run in runs:
        frame = pinchcast.load(run.hash)
        assert frame.rate.mean() == pytest.approx(run.metrics["rate_mean"])
        assert frame.value.mean() == pytest.approx(run.metrics["value_mean"])
        assert frame.value.notna().mean() == run.metrics["feasible_share"]
        assert frame.positions[0].shape == (frame.attrs["config"]["M"], frame.attrs["config"]["N"])
        assert {file.path for file in client().list_artifacts(run.run_id)} == set(run.checksums)
        assert run.name in cli("show", run.hash).out
    cli("reproduce", SAMPLES[number][0])
    cli(*SMALL)
    assert "outage" in cli("compare", *SAMPLES[number], records()[0].hash, "target_rate=5").out
