"""Results in words: names, number formats and sentences. All is plain text, which whoever shows it must escape."""
