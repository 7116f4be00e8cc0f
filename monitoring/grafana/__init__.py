"""The dashboards, as code. They are built from a checkout, and are not part of the package."""
