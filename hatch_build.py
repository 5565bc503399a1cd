"""Put the commit and the committed tables into a wheel or a source archive."""

import runpy
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

TARGET = "sia_core/_committed"


class CommittedResults(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        root = Path(self.root)
        if version == "editable" or (root / TARGET).is_dir():  # a source archive has them already
            return
        committed = runpy.run_path(
            str(root / "sia_core" / "companion" / "results" / "committed.py")
        )
        self._scratch = TemporaryDirectory()  # lives as long as the build
        folder = Path(self._scratch.name)
        committed["copy_results"](root, folder)
        (folder / "commit").write_text(committed["checkout_commit"](root) or "")
        build_data["force_include"][str(folder)] = TARGET
