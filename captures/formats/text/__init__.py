"""Readers of logs that are text, and what they share."""
