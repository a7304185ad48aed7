"""A sample of `make disguises`: noise, units, offsets and the like change no ending."""

import pytest
from support.batches import RIGHT
from support.disguises.trial import Trial
from support.marks import cases

BATCH = 20


@pytest.mark.parametrize("first", cases(range(0, 100, BATCH), quick=[0]))
@pytest.mark.parametrize("method", ["auto", "interior-point"])
def test_disguised_problems_end_rightly_with_a_certificate(method, first):
    trials = {seed: Trial(seed, method) for seed in range(first, first + BATCH)}
    outcomes = [(seed, trial.label, trial.run()) for seed, trial in trials.items()]
    assert [entry for entry in outcomes if entry[2].grade != RIGHT] == []


HARD = {
    "a noise curvature between bounds": 433,
    "a variable whose every entry is noise": 598,
    "balls that only just miss": 974,
    "a slope that a far x hides": 835,
    "a costless variable with a bound on one side": 162,
    "a flat direction beside a stiff variable": 3108,
    "a flat direction beside huge multipliers": 3361,
    "a slope that another coordinate's rounding hides": 3201,
    "a gap that huge multipliers hide": 3536,
    "balls whose multipliers pass for curvature of the cost": 3968,
    "an exact x with a rough multiplier": 1148,
    "a linear cost whose Q is noise": 1628,
    "far bounds that make the start too bold": 4308,
    "one agent's x a millionth of another's": 963,
}


@pytest.mark.parametrize("method", ["auto", "interior-point"])
@pytest.mark.parametrize("kind", HARD)
def test_rare_kinds_end_rightly(kind, method):
    assert Trial(HARD[kind], method).run().grade == RIGHT
