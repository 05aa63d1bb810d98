"""Names with options, and the values in them."""

import math

import pytest

import mecgym
from mecgym import InputError
from mecgym_agents import TrainSettings, register_policy, solve
from mecgym_agents.policy.names import parse_spec
from mecgym_agents.training.hyperparameters import parse_assignments

PER_JOB, SHORT = "mecgym/BurstyPerJob-v0", {"num_frames": 30}
STREAM = mecgym.held_out(PER_JOB, "validation", 1, **SHORT)[0]

pytestmark = pytest.mark.usefixtures("few_streams_to_fit_on")


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("False", False),
        ("true", True),
        ("None", None),
        ("1e3", 1000),
        (".5", 0.5),
        ("inf", math.inf),
        ("[64,64]", [64, 64]),
        ("{eps=1e-5,fused=true}", {"eps": 1e-5, "fused": True}),
        ("{'pi':[8,8],'shared':False}", {"pi": [8, 8], "shared": False}),
        ("'a,b'", "a,b"),
        ("auto", "auto"),
    ],
)
def test_a_value_is_read_one_way_everywhere(text, value):
    for found in (parse_spec(f"rule,x={text},y=1")[1]["x"], parse_assignments([f"x={text}"])["x"]):
        assert found == value
        assert type(found) is type(value)


def test_options_are_checked_against_their_parameters():
    seen = []

    def rule(observation, stay_local=True, floor=0.5, rank: int = 0, tag: str | None = None):
        seen[:] = stay_local, floor, rank, tag
        return 0 if stay_local else 2

    register_policy("rule", rule, PER_JOB)
    assert (solve("rule,stay_local=False,floor=2,tag=007", STREAM).cloudlet >= 0).any()
    assert seen == [False, 2, 0, "007"]
    for options, wanted in (
        ("stay_local=no", "stay_local must be true or false, got 'no'"),
        ("floor=high", "floor must be a number"),
        ("rank=1.5", "rank must be a whole number"),
    ):
        with pytest.raises(InputError, match=wanted):
            solve(f"rule,{options}", STREAM)


def test_a_settings_flag_is_true_or_false():
    given = parse_assignments(["normalize_advantage=False"])
    assert TrainSettings(PER_JOB, hyperparameters=given).normalize_advantage is False
    with pytest.raises(InputError, match="normalize_advantage must be true or false"):
        TrainSettings(PER_JOB, hyperparameters={"normalize_advantage": "False"})
