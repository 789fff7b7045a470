"""Bytes to meaning, with no port, thread or clock."""
