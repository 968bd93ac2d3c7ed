import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pandas as pd
import pooch
import pytest

import bayes_jmcm as bj


@pytest.fixture
def serve(tmp_path, monkeypatch):
    """Points the download at a folder served on loopback, with an empty cache."""
    servers = []

    def start(folder):
        server = ThreadingHTTPServer(
            ("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder)
        )
        threading.Thread(target=server.serve_forever, daemon=True).start()
        servers.append(server)
        monkeypatch.setattr(
            "bayes_jmcm.data.examples.BASE_URL", f"http://127.0.0.1:{server.server_port}/"
        )
        return server

    monkeypatch.setattr(pooch, "os_cache", lambda name: tmp_path / "cache")
    monkeypatch.delenv("BAYES_JMCM_DATA", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    yield start
    for server in servers:
        server.shutdown()
        server.server_close()


def test_the_sets_have_their_published_sizes(cd4, cattle, pigs):
    assert (len(cd4), cd4["id"].nunique(), len(cattle), cattle["id"].nunique()) == (
        2376,
        369,
        660,
        60,
    )
    assert pigs.columns.tolist() == [
        "pig",
        "week",
        "weight",
        "feed",
        "vitamin_e",
        "copper",
        "litter",
    ]


def test_the_simulated_trial_is_always_the_same_and_has_gaps_and_dropout():
    trial = bj.load_data("trial")
    pd.testing.assert_frame_equal(trial, bj.load_data("trial"))
    assert trial.groupby("arm")["patient"].nunique().tolist() == [40, 40, 40]
    seen = trial.pivot(index="patient", columns="week", values="change").notna()
    assert seen[1].all() and 0.6 < seen[12].mean() < 0.9
    assert (seen[12] & ~seen.all(axis=1)).any()


def test_a_download_is_cached(data_folder, cd4, serve):
    server = serve(data_folder)
    pd.testing.assert_frame_equal(bj.load_data("cd4"), cd4)
    server.shutdown()
    server.server_close()
    pd.testing.assert_frame_equal(bj.load_data("cd4"), cd4)


def test_a_wrong_or_absent_file_is_refused(serve, tmp_path, monkeypatch):
    (tmp_path / "aids.rda").write_text("something else")
    serve(tmp_path)
    for name in ("cd4", "cattle"):
        with pytest.raises(bj.JmcmError, match="BAYES_JMCM_DATA"):
            bj.load_data(name)
    monkeypatch.setenv("BAYES_JMCM_DATA", str(tmp_path))
    with pytest.raises(bj.JmcmError, match="SHA-256"):
        bj.load_data("cd4")
