import pytest

from shadeflow.cli.messages import COMMAND_FLAGS, insert_flags


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ('Pass `encoding="linear"`.', "Pass --encoding linear."),
        ("Pass `inside_out=True` or `light`.", "Pass --inside-out or --light."),
        ("Pass `light=(0, 1, 1)` or `light=None`.", "Pass --light 0,1,1 or --light auto."),
        ("`weights` is not an option.", "`weights` is not an option."),
    ],
)
def test_parameter_of_the_command_becomes_its_flag(message, expected):
    flags = {"encoding": "--encoding", "inside_out": "--inside-out", "light": "--light"}
    with COMMAND_FLAGS.set(flags):
        assert insert_flags(message) == expected
