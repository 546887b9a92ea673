import pytest

import pdecredit as pc


@pytest.fixture
def formula():
    """Make a model of `x`, `a` and `b` whose values are plain functions: a study of it needs no solver."""

    def make(**functions):
        class Formula(pc.Model):
            state = "x"

            x: float = pc.parameter(1.0, above=0)
            a: float = pc.parameter(1.0)
            b: float = pc.parameter(2.0, at_least=0)

            def values(self, request):
                found = {name: pc.Estimate(function(self, request), 1e-13) for name, function in functions.items()}
                return {name: pc.Value(item.labelled(*["at"][: item.value.ndim]), 1) for name, item in found.items()}

        return Formula

    return make
