"""Playing frames at their recorded pace. This is the only code in fieldtap that can write to a bus."""
