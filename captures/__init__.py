"""Where bytes come from and go: live buses, files, the journal and the Parquet store."""
