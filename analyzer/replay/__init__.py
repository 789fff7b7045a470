"""Replay as the user sees it: a feed of frames at their recorded pace, with playback controls."""
