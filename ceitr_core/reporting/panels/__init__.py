"""Titled pieces of a result, which the app and the report both show."""
