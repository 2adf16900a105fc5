"""The benefit model: each patient's incremental effect and cost, with posterior draws (docs/method.md)."""
