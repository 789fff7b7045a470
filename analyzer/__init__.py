"""Joins captures and dissectors. This module is the notebook API."""
