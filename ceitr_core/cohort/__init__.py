"""The validated patients, and building them from columns whose roles are settled."""
