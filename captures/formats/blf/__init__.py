"""Vector's binary log format."""
