"""Display filters: Wireshark's habits, compiled to Polars expressions. docs/filters.md is the manual."""

from analyzer.filter.compiler import compile_filter
from analyzer.filter.completion import Completion, complete
from analyzer.filter.fields import FilterField, filter_fields, profile_signals
from analyzer.filter.syntax import FilterError
from analyzer.filter.writing import EXAMPLES, node_filter

__all__ = [
    "EXAMPLES",
    "Completion",
    "FilterError",
    "FilterField",
    "compile_filter",
    "complete",
    "filter_fields",
    "node_filter",
    "profile_signals",
]
