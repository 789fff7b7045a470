"""What the TUI shows, without the TUI: a store of frames with flat memory, and readers that follow it.

Nothing here draws. Methods that read frames take a short, bounded step, and are called off the drawing thread.
"""
