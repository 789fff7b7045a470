"""CAN bus logging in ASAM MDF 4."""
