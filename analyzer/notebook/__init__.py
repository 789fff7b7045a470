"""The notebook API, whose public names are in `analyzer` itself."""
