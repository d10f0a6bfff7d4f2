"""The rules on the source folders that import-linter has no contract for."""

import graphlib
import re
import sys
from collections import Counter
from pathlib import Path

import grimp

MOST_MODULES = 25
LARGE_BY_DESIGN = {Path("damage")}  # Its modules are public, so none can move.
SQL_CALL = re.compile(r"\.execute(many|script)?\(|\._db\b")

files = [file for folder in sys.argv[1:] for file in sorted(Path(folder).rglob("*.py"))]
sizes = Counter(file.parent for file in files if file.name != "__init__.py")
wrong = [
    f"{folder}/ holds {size} modules, over {MOST_MODULES}: give a feature a folder of its own"
    for folder, size in sizes.items()
    if size > MOST_MODULES and folder not in LARGE_BY_DESIGN
]
wrong += [
    f"{file} talks to the database: move the query to store/"
    for file in files
    if file.parts[0] != "store" and SQL_CALL.search(file.read_text("utf-8"))
]

# import-linter compares siblings, and so misses a cycle through a package's __init__.py.
graph = grimp.build_graph(*(f"spanlife.{folder}" for folder in sys.argv[1:]), cache_dir=None)
imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
try:
    graphlib.TopologicalSorter(imports).prepare()
except graphlib.CycleError as error:
    wrong.append(f"import cycle: {' -> '.join(reversed(error.args[1]))}")
sys.exit("\n".join(wrong) or None)
