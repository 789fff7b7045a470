"""Live capture: the session that decodes what the taps hear, and its recording and recovery."""
