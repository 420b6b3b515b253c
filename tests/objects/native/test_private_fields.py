"""Locating private fields by specimens."""

from copy import copy
from itertools import count

import pytest

from qlaift._objects.native import private_fields, specimens

FLAGS = "is_fx_base_currency_collateral_currency", "is_basis_on_fx_base_currency_leg"


@pytest.mark.parametrize(("name", "other"), [FLAGS, FLAGS[::-1]])
def test_a_byte_that_follows_a_flag_through_all_variants_by_chance_is_not_taken_for_it(name, other):
    build, calls = specimens.HELPERS["ConstNotionalCrossCurrencyBasisSwapRateHelper"], count()

    def with_coincidence(marks):
        marks = copy(marks)
        if next(calls) < specimens.VARIANTS:
            setattr(marks, other, getattr(marks, name))
        return build(marks)

    assert private_fields.field(with_coincidence, name).offset == private_fields.field(build, name).offset
