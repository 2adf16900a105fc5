"""An analysis, whose results are each computed when first asked for: the decision, the full rule and each patient."""
