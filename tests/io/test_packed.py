import bz2
import gzip
import io
import lzma
import tarfile
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata

import bayes_jmcm as bj

TABLE = pd.DataFrame({"pig": [1.0, 2.0], "kg": [26.5, 27.5]})


def zipped(members):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


PACKERS = {
    "gz": lambda name, content: gzip.compress(content),
    "bz2": lambda name, content: bz2.compress(content),
    "xz": lambda name, content: lzma.compress(content, preset=0),
    "zip": lambda name, content: zipped({"d/": "", f"d/{name}": content, f"__MACOSX/._{name}": ""}),
}
WRITERS = {
    "csv": lambda d, path: d.to_csv(path, index=False),
    "xlsx": lambda d, path: d.to_excel(path, index=False),
    "dta": lambda d, path: d.to_stata(path, write_index=False),
    "zsav": lambda d, path: pyreadstat.write_sav(d, path, compress=True),
    "parquet": lambda d, path: d.to_parquet(path),
    "rds": lambda d, path: rdata.write_rds(path, d),
}


@pytest.mark.parametrize("suffix", WRITERS)
@pytest.mark.parametrize("packing", PACKERS)
def test_a_compressed_file_reads_as_what_it_holds(tmp_path, packing, suffix):
    WRITERS[suffix](TABLE, plain := tmp_path / f"a.{suffix}")
    packed = PACKERS[packing](plain.name, plain.read_bytes())
    (path := tmp_path / f"a.{suffix}.{packing.upper()}").write_bytes(packed)
    pd.testing.assert_frame_equal(bj.read_table(path), TABLE, check_dtype=False)
    path.write_bytes(packed[:-9])
    with pytest.raises(bj.JmcmError, match=path.name):
        bj.read_table(path)


@pytest.mark.parametrize("packing", PACKERS)
def test_the_limit_is_on_the_unpacked_size(tmp_path, packing):
    content = b"a,b\n" + b"1,2\n" * 999
    (path := tmp_path / f"a.csv.{packing}").write_bytes(PACKERS[packing]("a.csv", content))
    assert len(bj.read_table(path, max_bytes=4000)) == 999
    with pytest.raises(bj.JmcmError, match="unpacks to more than the limit of 3,999.*max_bytes"):
        bj.read_table(path, max_bytes=3999)


@pytest.mark.parametrize("suffix", ["zsav", "parquet", "rds"])
def test_the_limit_holds_for_formats_that_compress_themselves(tmp_path, suffix):
    WRITERS[suffix](pd.DataFrame({"x": np.ones(20_000)}), path := tmp_path / f"a.{suffix}")
    with pytest.raises(bj.JmcmError, match="unpacks to more"):
        bj.read_table(path, max_bytes=100_000)


def test_an_archive_must_hold_one_table(tmp_path):
    (tmp_path / "a.zip").write_bytes(zipped({"a.csv": "x\n1", "b.csv": "x\n2"}))
    with pytest.raises(bj.JmcmError, match=r"2 files \(a.csv, b.csv\)"):
        bj.read_table(tmp_path / "a.zip")
    with tarfile.open(tmp_path / "a.tar.gz", "w:gz") as archive:
        archive.addfile(tarfile.TarInfo("a.csv"))
    with pytest.raises(bj.JmcmError, match="tar archive"):
        bj.read_table(tmp_path / "a.tar.gz")
