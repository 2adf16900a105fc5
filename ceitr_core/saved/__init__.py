"""What users keep: rules, settings and projects, each in a versioned format."""
