from analyzer.files.opening import expand, open_files


def test_nothing_in_a_folder_is_passed_over_in_silence(tmp_path):
    for name in ("a.parquet", "b.log", ".c.log", "d.parquet.journal.damaged", ".a.parquet.lock"):
        (tmp_path / name).touch()
    (tmp_path / "monday").mkdir()
    notes = []
    assert expand([tmp_path], notes.append) == [tmp_path / "a.parquet"]
    [note] = notes
    assert "passed over .c.log, b.log, d.parquet.journal.damaged, monday/." in note


def test_the_warning_reaches_whoever_opens_the_folder(tmp_path):
    (tmp_path / "a.log").write_text("(1.0) can0 701#05\n", encoding="utf-8")
    assert open_files([tmp_path]).warnings() == []
    for day in range(7):
        (tmp_path / f"day{day}").mkdir()
    assert "day4/ and 2 more" in open_files([tmp_path]).warnings()[0]


def test_the_unfinished_file_beside_a_journal_needs_no_word(tmp_path):
    for name in ("a.parquet.journal", "a.parquet.part", "b.parquet.part"):
        (tmp_path / name).touch()
    notes = []
    expand([tmp_path], notes.append)
    assert "passed over b.parquet.part. " in notes[0]
