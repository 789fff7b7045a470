"""The terminal user interface. docs/tui.md is its manual."""

from analyzer.tui.running import run_start_screen, run_tui, view_files

__all__ = ["run_start_screen", "run_tui", "view_files"]
