"""From the bytes of a file to a `Table`. It knows nothing of trials."""
