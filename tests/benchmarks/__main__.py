"""Lists the benchmarks."""

import ast
from pathlib import Path

print("Run one at a time, on a quiet machine, with: make benchmarks NAME=…")
for path in sorted(Path(__file__).parent.glob("[a-z]*.py")):
    if '__name__ == "__main__"' in (source := path.read_text()):
        title = (ast.get_docstring(ast.parse(source)) or "").splitlines()[0].partition(" Run:")[0]
        print(f"  {path.stem:<24}{title}")
