"""Results for people: sentences, tables, figures, the report and saved files."""
