"""The public face: what `ceitr_core.__all__` names."""
