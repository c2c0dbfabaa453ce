"""Prints each dependency of the product and of its extras, pinned at its declared lower bound."""

import re
import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))["project"]
extras = (x for name in sys.argv[1:] for x in project["optional-dependencies"][name])
for requirement in (*project["dependencies"], *extras):
    sys.stdout.write(re.sub(r">=([^,]+).*", r"==\1", requirement) + "\n")
