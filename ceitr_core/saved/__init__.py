"""What users keep: rules and settings, each in a versioned format."""
