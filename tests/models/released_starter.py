"""The starter as it was released: a closed economy of Home's and Foreign's firm, by `gap`."""

from pathlib import Path

import tradeladder as tl

FILE = Path(__file__).parents[1] / "fixtures/4fd9e75/models/starter.py"
Starter = type(tl.load_scenario(FILE).parameters)
