"""Devices as data: profiles, their loaders, and what has been learned of each device on a bus."""
