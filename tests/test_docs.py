import re
import shlex
from pathlib import Path

import pytest


def test_the_recipes_run_and_say_what_the_page_says(run, capsys):
    page = (Path(__file__).parents[1] / "docs" / "recipes.md").read_text()
    told = []
    for language, code in re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL):
        if language == "python":
            exec(code, {})
        elif language == "text":
            assert capsys.readouterr().out == code
        else:
            told += [run(*shlex.split(line)[1:]).stdout for line in code.splitlines()]
    gains = [float(text.split("gain is ")[1]) for text in told[:2]]
    assert gains == [pytest.approx(3, rel=0.02), pytest.approx(3, rel=0.1)]
    assert float(told[2].splitlines()[1].split()[0]) == pytest.approx(15, rel=0.01)
