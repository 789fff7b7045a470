"""What a capture says about its buses and nodes, worked out a batch at a time in bounded memory."""

from analyzer.diagnosis.causes import DIAGNOSES
from analyzer.diagnosis.diagnosis import Diagnosis
from analyzer.diagnosis.results import BusStats, NodeStats, Problem, SignalStats
from analyzer.diagnosis.rows import COLUMNS

__all__ = ["COLUMNS", "DIAGNOSES", "BusStats", "Diagnosis", "NodeStats", "Problem", "SignalStats"]
