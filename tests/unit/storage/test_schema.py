"""The schema, and not the code's own names, decides what a file holds."""

import inspect
import json
from collections import namedtuple

import pytest

import icaopt
from icaopt import ICA, Fedorov, Model, criteria
from icaopt.records.certificate import CertificateRecord
from icaopt.storage import codec, document, kinds, schema
from tests.release_1 import check

SAVED = check.HERE / "saved" / "minimax.json"


def arguments(function):
    return {p.name for p in inspect.signature(function).parameters.values() if p.kind != p.VAR_POSITIONAL} - {"self"}


def test_every_kind_has_a_key_for_each_argument_of_its_constructor():
    assert {name: arguments(kind.construct) for name, kind in kinds.KINDS.items()} == {
        name: set(keys) for name, keys in schema.OBJECTS.items()
    }
    for name, keys in schema.MODEL_CALLS.items():
        assert arguments(Model if name == "Model" else getattr(Model, name)) == set(keys)


def test_renaming_a_field_of_a_record_does_not_change_the_file(monkeypatch, tmp_path):
    renamed = namedtuple("Renamed", [field.replace("elb", "lower_bound") for field in CertificateRecord._fields])
    monkeypatch.setattr(document, "CertificateRecord", renamed)
    monkeypatch.setitem(schema.CERTIFICATE, "elb", "lower_bound")
    result, problem = document.read(SAVED)
    assert result.certificate.lower_bound == json.loads(SAVED.read_text())["certificate"]["elb"]
    document.write(tmp_path / "again.json", result, problem.arguments)
    assert (tmp_path / "again.json").read_text() == SAVED.read_text()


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
