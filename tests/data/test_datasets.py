import functools
import hashlib
import http.server
import os
import threading

import pandas as pd
import pytest

import bayesfluct as bf
from bayesfluct.data.public import downloads
from tests.support import assert_same_data


@pytest.mark.usefixtures("originals")
@pytest.mark.parametrize("name", ["gut", "employment", "forest"])
def test_data_sets_equal_the_derived_tables(real, name):
    built, table = getattr(bf.datasets, name)(), real["whole gut" if name == "gut" else name]
    assert_same_data(built, table)
    assert (built.sample_total == table.sample_total).all()
    assert built.credit.startswith("Data: ")


@pytest.mark.usefixtures("originals")
def test_the_other_data_sets():
    sets = bf.datasets.gut("F4"), bf.datasets.stool("A"), bf.datasets.palm(), bf.datasets.tongue()
    assert [data.matrix.shape for data in sets] == [
        (131, 2982),
        (365, 100),
        (133, 1295),
        (135, 373),
    ]
    assert all(data.credit and data.time_unit == "days" for data in sets)


@pytest.mark.usefixtures("originals")
def test_the_artificial_guts_and_their_replicates(material):
    table = pd.read_csv(material / "data" / "tables" / "mallard.csv")
    for last in (False, True):
        built = bf.datasets.artificial_gut(replicates=last).to_frame()
        own = table[(table["hour"] == 672) == last].groupby("vessel")[[*built["species"].unique()]]
        sums = built.pivot_table("value", "community", "species", aggfunc="sum", sort=False)
        assert (sums.sort_index().to_numpy() == own.sum().to_numpy()).all()
        assert last or set(built["time"]) == set(table["hour"]) - {672}


@pytest.mark.usefixtures("originals")
def test_the_gut_has_lineages_as_far_as_they_are_sure():
    traits = bf.datasets.gut().species_traits
    assert (traits["phylum"][0], traits["genus"][0]) == ("Bacteroidetes", "Bacteroides")
    assert (traits["kingdom"][-1], traits["phylum"][-1]) == ("Bacteria", "")


def test_addresses_and_digests_are_the_published_ones(material):
    files = (material / "data" / f"originals{part}.csv" for part in ("", "_experiments"))
    listed = pd.concat(map(pd.read_csv, files)).to_numpy().tolist()
    assert all(
        [name, sha, downloads.address(name)] in listed for name, (_, sha) in downloads.FILES.items()
    )


@pytest.fixture
def server(tmp_path, monkeypatch):
    (tmp_path / "25_timeseries.txt").write_bytes(content := b"1 2 3\n4 5 6\n")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as running:
        threading.Thread(target=running.serve_forever, daemon=True).start()
        monkeypatch.setattr(downloads, "_HOST", f"http://127.0.0.1:{running.server_port}/")
        monkeypatch.setitem(
            downloads.FILES, "25_timeseries.txt", ("", hashlib.sha256(content).hexdigest())
        )
        monkeypatch.setenv("BAYESFLUCT_CACHE", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("BAYESFLUCT_DATA", raising=False)
        yield running
        running.shutdown()


def test_a_download_is_cached(server, tmp_path):
    first = bf.datasets.stool()
    (tmp_path / "25_timeseries.txt").unlink()
    assert_same_data(bf.datasets.stool(), first)
    assert first.to_frame()["value"].tolist() == [1, 2, 3, 4, 5, 6]


def test_a_changed_file_is_refused(server, tmp_path, monkeypatch):
    (tmp_path / "25_timeseries.txt").write_text("1 2 3\n4 5 7\n")
    with pytest.raises(bf.InputError, match="wrong SHA-256"):
        bf.datasets.stool()
    assert not list((tmp_path / "cache" / "data").iterdir())
    monkeypatch.setenv("BAYESFLUCT_DATA", str(tmp_path))
    with pytest.raises(bf.InputError, match="SHA-256 differs"):
        bf.datasets.stool()


def test_offline_the_error_gives_the_address_and_the_place(server, tmp_path):
    server.shutdown()
    server.server_close()
    with pytest.raises(bf.InputError) as error:
        bf.datasets.stool()
    assert f"127.0.0.1:{server.server_port}/25_timeseries.txt" in str(error.value)
    assert str(tmp_path / "cache" / "data" / "25_timeseries.txt") in str(error.value)


def test_a_busy_server_is_asked_again_and_others_may_read_the_file(server, tmp_path, monkeypatch):
    refusals, serve = [503, 503], http.server.SimpleHTTPRequestHandler.do_GET
    monkeypatch.setattr(downloads, "_PAUSE", 0)
    monkeypatch.setattr(
        http.server.SimpleHTTPRequestHandler,
        "do_GET",
        lambda self: self.send_error(refusals.pop()) if refusals else serve(self),
    )
    before = os.umask(0o022)
    try:
        path = downloads.fetch("25_timeseries.txt")
    finally:
        os.umask(before)
    assert not refusals and (os.name == "nt" or path.stat().st_mode & 0o777 == 0o644)
    path.unlink()
    refusals += [503] * 20
    with pytest.raises(bf.InputError, match="the server answered 503"):
        downloads.fetch("25_timeseries.txt")
