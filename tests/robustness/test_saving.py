"""Saved models open whole, today and from every earlier format.

Run this module to write the files of a new format. It never replaces those that exist.
"""

import pickle
from pathlib import Path

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

import skhamming
from skhamming import _persistence
from skhamming._mcmc import archive
from skhamming._mcmc.codec import Encoder
from skhamming._mcmc.fingerprint import fingerprint
from skhamming.segmentation import GaussianEmission
from tests.robustness.cases import CASES, assert_same_fit, data, fit, fitted, make, outputs

SAVED = Path(__file__).parent / "saved"


def round_trip(model, folder):
    skhamming.save(model, folder / "model")
    return skhamming.load(str(folder / "model"))


@pytest.mark.parametrize("name", CASES)
def test_models_come_back_whole(name, tmp_path):
    X, y = data(name)
    model = fitted(name)
    loaded, unpickled = round_trip(model, tmp_path), pickle.loads(pickle.dumps(model))
    assert fingerprint(loaded) == fingerprint(model)
    for other in (loaded, unpickled):
        assert_same_fit(other, model, X)
        fit(other.set_params(warm_start=True), X, y)
    assert loaded.posterior_ == unpickled.posterior_


@pytest.mark.parametrize("path", sorted(SAVED.glob("*/*.skh")), ids=lambda path: path.stem)
def test_files_of_every_format_still_predict(path):
    model = skhamming.load(path)
    with np.load(path.with_suffix(".npz")) as expected:
        for method, values in outputs(model, expected["X"]).items():
            assert_allclose(values, expected[method], rtol=1e-6, atol=1e-6)
        assert_allclose(model.posterior_["log_joint"], expected["log_joint"], rtol=0)


def test_the_current_format_has_a_file_for_every_case():
    assert {path.stem for path in (SAVED / str(archive.FORMAT)).glob("*.skh")} == set(CASES)


def stored_attributes(models):
    found = set()
    names = {cls: name for name, cls in _persistence._classes().items()}
    encoder = Encoder(names.get)
    encoder.encode(models)
    for kind, *node in encoder.nodes:
        if kind == "object":
            found |= {(node[0], key) for key, _ in encoder.nodes[node[1][0]][1]} | {(node[0], "")}
    return found


def test_what_is_stored_changes_only_with_the_format():
    saved = [skhamming.load(path) for path in (SAVED / str(archive.FORMAT)).glob("*.skh")]
    today = stored_attributes([fitted(name) for name in CASES])
    assert today == stored_attributes(saved)
    assert {name for name, _ in today} == set(_persistence._CLASSES)


def test_names_settings_and_requests_are_kept(tmp_path):
    pandas = pytest.importorskip("pandas")
    X = pandas.DataFrame(data("FactorialHSMM")[0], columns=["mains"])
    model = make("FactorialHSMM", random_state=np.random.RandomState(0), checkpoint=tmp_path / "c")
    with sklearn.config_context(enable_metadata_routing=True):
        model.set_fit_request(groups="day")
    loaded = round_trip(fit(model.set_output(transform="pandas"), X), tmp_path)
    assert loaded.transform(X).equals(model.transform(X))
    assert loaded.get_metadata_routing().fit.requests["groups"] == "day"
    assert loaded.checkpoint == model.checkpoint


def test_foreign_classes_are_sent_to_pickle(tmp_path):
    class Mine(GaussianEmission):
        pass

    own = fit(make("HDPHSMM", emission=Mine()), *data("HDPHSMM"))
    for model in (own, make_pipeline(make("HDPHSMM"))):
        with pytest.raises(TypeError, match="pickle"):
            skhamming.save(model, tmp_path / "model")
    assert not list(tmp_path.iterdir())


def test_other_files_are_named_for_what_they_are(tmp_path):
    fit(make("HDPHSMM", checkpoint=tmp_path / "chains"), *data("HDPHSMM"))
    with pytest.raises(ValueError, match="holds a checkpoint, not a model"):
        skhamming.load(tmp_path / "chains")
    for content in ([1], {"estimator": 1, "requests": {}}):
        archive.write(tmp_path / "odd", "model", content, lambda cls: None)
        with pytest.raises(ValueError, match="not a skhamming model"):
            skhamming.load(tmp_path / "odd")


if __name__ == "__main__":
    (folder := SAVED / str(archive.FORMAT)).mkdir(parents=True)
    for case in CASES:
        estimator, rows = fitted(case), data(case)[0]
        skhamming.save(estimator, folder / f"{case}.skh")
        said = outputs(estimator, rows) | {"log_joint": estimator.posterior_["log_joint"]}
        np.savez_compressed(folder / f"{case}.npz", X=rows, **said)
