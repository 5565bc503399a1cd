"""Put the commit and its tables into every build, and the notebooks into a wheel."""

import runpy
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

SOURCE = "notebooks/sia_paper"
SHIPPED = ("notebooks/*.ipynb", "notebooks/*.md", "docs/*.*", "CHANGELOG.md", "data/example_*.csv")


class CommittedResults(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if version == "editable":
            return
        root, included = Path(self.root), build_data["force_include"]
        package = "sia_paper" if self.target_name == "wheel" else SOURCE
        if self.target_name == "wheel":
            for path in (path for pattern in SHIPPED for path in root.glob(pattern)):
                included[str(path)] = f"{package}/_shipped/{path.relative_to(root)}"
        if (root / SOURCE / "_committed").is_dir():  # a source archive has them already
            return
        committed = runpy.run_path(str(root / SOURCE / "results" / "committed.py"))
        self._scratch = TemporaryDirectory()  # lives as long as the build
        folder = Path(self._scratch.name)
        committed["copy_results"](root, folder)
        (folder / "commit").write_text(committed["checkout_commit"](root) or "")
        included[str(folder)] = f"{package}/_committed"
