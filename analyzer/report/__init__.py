"""The diagnosis for a reader: as terminal text, as a page, and in a notebook."""
