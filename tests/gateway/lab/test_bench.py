"""The console describes the bench without importing the lab, so its schemas must follow the lab's types."""

from dataclasses import fields

from keypulse.gateway.lab.ani import Ani
from keypulse.gateway.lab.position import Phase
from keypulse.gateway.watch.console import schemas


def test_the_console_knows_every_phase_of_a_position():
    assert list(schemas.Phase) == list(Phase)


def test_the_console_knows_every_field_of_a_spill():
    def shape(kind):
        return [(field.name, field.type, field.default) for field in fields(kind)]

    assert shape(schemas.Ani) == shape(Ani)
