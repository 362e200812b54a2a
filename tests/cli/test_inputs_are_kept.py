"""--overwrite replaces old results, and never a file that the problem reads."""

from pathlib import Path

import pytest

TABLE = "t,value\n0,1\n2,3\n"
PROBLEM = 'kernel = "logged(t)"\ntimes = [1]\ntables = { "logged(t)" = "log.csv" }\n'


@pytest.mark.parametrize("verb", ["solve", "run"])
def test_a_table_of_the_problem_file_is_not_replaced(command, verb):
    Path("log.csv").write_text(TABLE)
    Path("problem.toml").write_text(PROBLEM)
    printed = command(f"{verb} problem.toml --out ./log.csv --overwrite", status=2)
    assert "would replace log.csv, which the problem reads" in printed.err
    assert Path("log.csv").read_text() == TABLE
