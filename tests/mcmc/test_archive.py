import json
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as npst

from skhamming import Table
from skhamming._mcmc import archive
from skhamming._mcmc.compact import Runs
from skhamming._mcmc.fingerprint import fingerprint

CLASSES = {"Runs": Runs, "Table": Table}
NAMES = {cls: name for name, cls in CLASSES.items()}
SAMPLE = {
    "runs": Runs.encode(np.eye(3, dtype=np.int16)),
    "table": Table(name=["a", "b"], value=[1.5, np.nan]),
    "names": np.array(["x", None], dtype=object),
    "generators": [np.random.default_rng(0), np.random.RandomState(0)],
    (1, "key"): (np.float32(2), range(3), np.asfortranarray(np.arange(6).reshape(2, 3))),
}

dtypes = st.sampled_from(["?", "i1", "u2", "i8", "f4", "f8", "U3"])
leaves = st.none() | st.integers() | st.floats() | st.text(max_size=5) | st.booleans()
leaves |= npst.arrays(dtypes, npst.array_shapes(min_dims=0, min_side=0, max_side=3))
values = st.recursive(
    leaves, lambda v: st.lists(v) | st.tuples(v, v) | st.dictionaries(st.text() | st.integers(), v)
)
json_values = st.recursive(
    st.none()
    | st.integers(-2, 40)
    | st.integers()
    | st.floats()
    | st.sampled_from(
        [
            "list",
            "dict",
            "array",
            "objects",
            "object",
            "scalar",
            "generator",
            "<f8",
            "|O",
            "Runs",
            "C",
        ]
    ),
    st.lists,
)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("archive") / "file"


def write(path, value=SAMPLE):
    archive.write(path, "model", value, NAMES.get)


def read(path):
    return archive.read(path, "model", CLASSES)[1]


def rewrite(path, member, change, compression=zipfile.ZIP_DEFLATED):
    write(path)
    with zipfile.ZipFile(path) as old:
        members = {name: old.read(name) for name in old.namelist()}
    content = json.loads(members[member])
    change(content)
    with zipfile.ZipFile(path, "w", compression) as new:
        for name, data in (members | {member: json.dumps(content)}).items():
            new.writestr(name, data)


@given(values)
def test_values_round_trip(path, value):
    write(path, value)
    assert fingerprint(read(path)) == fingerprint(value)


def test_objects_generators_and_sharing_round_trip(path):
    write(path, [SAMPLE, SAMPLE["runs"], Path("a/b")])
    loaded, runs, other = read(path)
    assert fingerprint(loaded) == fingerprint(SAMPLE)
    assert runs is loaded["runs"]
    assert other == Path("a/b")
    assert loaded["generators"][0].random() == np.random.default_rng(0).random()


def test_a_series_keeps_its_labels(path):
    series = pytest.importorskip("pandas").Series({"b": 0.1, "a": 0.2})
    write(path, series)
    assert list(read(path).items()) == list(series.items())


def test_fingerprints_tell_values_apart():
    different = [0, 0.0, "0", [0], (0,), [[0]], {0: 0}, np.zeros(1), np.zeros((1, 1)), np.ones(1)]
    assert len(set(map(fingerprint, different))) == len(different)


def test_every_truncation_is_refused(path):
    write(path)
    whole = path.read_bytes()
    for length in range(0, len(whole), 37):
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match="truncated, corrupt"):
            read(path)


def test_damaged_bytes_are_refused_or_harmless(path):
    write(path)
    whole, rng, n_refused = path.read_bytes(), np.random.default_rng(0), 0
    for position in [*range(60), *range(len(whole) - 250, len(whole)), *range(0, len(whole), 23)]:
        damaged = bytearray(whole)
        damaged[position] ^= rng.integers(1, 256)
        path.write_bytes(damaged)
        try:
            assert fingerprint(read(path)) == fingerprint(SAMPLE)
        except ValueError:
            n_refused += 1
    assert n_refused > 200


@settings(max_examples=300)
@given(st.integers(0, 1000), st.integers(0, 5), json_values)
def test_fuzzed_nodes_raise_only_value_errors(path, index, place, junk):
    def change(content):
        content["nodes"][index % len(content["nodes"])][place : place + 1] = [junk]

    rewrite(path, "nodes.json", change)
    try:
        outcome = read(path)
    except ValueError as error:
        outcome = str(error)
    assert not isinstance(outcome, str) or "corrupt" in outcome


@pytest.mark.parametrize(
    ("node", "cause"),
    [
        (["object", "os.system", None, None], "unknown class"),
        (["array", "|O", [1], "C"], "malformed"),
        (["array", "<f8", [10**12], "C"], "larger than"),
        (["array", "<f8", [-1], "C"], "shape"),
        (["list", [[0]]], "out of range"),
    ],
)
def test_crafted_nodes_are_refused(path, node, cause):
    rewrite(path, "nodes.json", lambda content: content["nodes"].insert(0, node))
    with pytest.raises(ValueError, match=cause):
        read(path)


def test_a_generator_out_of_range_is_refused(path):
    def change(content):
        pairs = [pair for node in content["nodes"] if node[0] == "dict" for pair in node[1]]
        next(pair for pair in pairs if pair[0] == "pos")[1] = 10**6

    rewrite(path, "nodes.json", change)
    with pytest.raises(ValueError, match="generator's state"):
        read(path)


def test_a_pickle_is_not_opened(path):
    path.write_bytes(pickle.dumps(SAMPLE))
    with pytest.raises(ValueError, match="not a skhamming model"):
        read(path)


def test_a_newer_format_says_to_upgrade(path):
    rewrite(path, "header.json", lambda header: header.update(format=archive.FORMAT + 1))
    with pytest.raises(ValueError, match="Upgrade skhamming"):
        read(path)


def test_unbounded_compression_is_refused(path):
    rewrite(path, "header.json", dict, zipfile.ZIP_BZIP2)
    with pytest.raises(ValueError, match="compression"):
        read(path)


def test_an_oversized_file_is_refused_by_both_sides(path, monkeypatch):
    write(path, np.zeros(1000))
    monkeypatch.setitem(archive.LIMITS, "arrays.bin", 7999)
    with pytest.raises(ValueError, match="unpacks to 8,000 bytes"):
        read(path)
    with pytest.raises(ValueError, match="Keep fewer draws"):
        write(path, np.zeros(1000))
