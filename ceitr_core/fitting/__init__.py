"""The pipeline: folds, scores, prices, extrapolation and training, each stage reused while it is valid."""
