"""The schema, and not the code's own names, decides what a file holds."""

import inspect
import json
from collections import namedtuple

import pytest

import icaopt
from icaopt import ICA, Fedorov, Model, criteria
from icaopt.records.certificate import CertificateRecord
from icaopt.storage import codec, document, kinds, schema, shapes
from tests.cases import DATA

SAVED = DATA / "format-2.json"


def arguments(function):
    return {p.name for p in inspect.signature(function).parameters.values() if p.kind != p.VAR_POSITIONAL} - {"self"}


def test_every_kind_has_a_key_for_each_argument_of_its_constructor():
    assert {name: arguments(kind.construct) for name, kind in kinds.KINDS.items()} == {
        name: set(keys) for name, keys in schema.OBJECTS.items()
    }
    for name, keys in schema.MODEL_CALLS.items():
        assert arguments(Model if name == "Model" else getattr(Model, name)) == set(keys)


def test_renaming_a_field_of_a_record_does_not_change_the_file(monkeypatch, tmp_path):
    fields = [field.replace("elb", "lower_bound") for field in CertificateRecord._fields]
    renamed = namedtuple("Renamed", fields, defaults=CertificateRecord._field_defaults.values())
    monkeypatch.setattr(document, "_require_agreement", lambda certificate: None)
    monkeypatch.setattr(document, "CertificateRecord", renamed)
    monkeypatch.setitem(schema.CERTIFICATE, "elb", "lower_bound")
    result, problem, *_ = document.read(SAVED)
    assert result.certificate.lower_bound == json.loads(SAVED.read_text())["certificate"]["elb"]
    document.write(tmp_path / "again.json", result, problem.arguments)
    again, saved = (json.loads(path.read_text()) for path in (tmp_path / "again.json", SAVED))
    assert saved["certificate"].items() <= again.pop("certificate").items()
    assert again.items() <= saved.items()


def test_a_field_with_a_default_may_be_absent_from_a_file():
    assert "readings" not in json.loads(SAVED.read_text())["certificate"]
    assert document.read(SAVED).result.certificate.readings == ()


def test_every_key_of_a_record_has_a_shape():
    for name in ("CERTIFICATE", "SEARCH", "STEP"):
        assert getattr(shapes, name).keys() == getattr(schema, name).keys()


def test_a_key_that_the_schema_lacks_is_not_written(monkeypatch):
    monkeypatch.setattr(criteria.D, "_options", lambda self: {"aims": ["a"]})
    with pytest.raises(ValueError, match="D has the key 'aims'"):
        codec.encode(criteria.D())


def test_a_key_that_the_schema_lacks_is_not_read(tmp_path):
    (tmp_path / "edited.json").write_text(SAVED.read_text().replace('"peak"', '"summit"'))
    with pytest.raises(ValueError, match="damaged: the certificate has the key 'summit'"):
        icaopt.load(tmp_path / "edited.json")


@pytest.mark.parametrize(
    "solver", [ICA(countries=12, polish=False, check_every=3), Fedorov(step="halving", first_step=0.3)]
)
def test_a_solver_comes_back_equal(solver):
    assert codec.decode(json.loads(json.dumps(codec.encode(solver)))) == solver
