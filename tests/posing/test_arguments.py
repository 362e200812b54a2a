import dataclasses
import inspect

from gpucoag import Problem
from gpucoag.model.spec import ProblemSpec
from gpucoag.posing.arguments import EQUATION_KEYS, KEYS
from gpucoag.reading.options import Options


def test_the_signature_of_problem_has_the_keys_in_order():
    assert tuple(inspect.signature(Problem).parameters) == KEYS


def test_the_docstring_of_problem_explains_every_key():
    assert [key for key in KEYS if f"\n    {key}: " not in inspect.getdoc(Problem)] == []


def test_the_checked_form_keeps_every_key_that_is_not_about_a_file():
    assert tuple(field.name for field in dataclasses.fields(ProblemSpec)) == EQUATION_KEYS


def test_options_of_reading_can_be_passed_on_as_keywords():
    options = Options.of({"scan": "2", "columns": "d, n", "edges": "0,0.5,...,2", "sheet": None, "kernel": "soot"})
    assert options.stated == {"scan": 2, "columns": ("d", "n"), "edges": (0, 0.5, 1, 1.5, 2)}
    assert Options.of(options.stated) == options
