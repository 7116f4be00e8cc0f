"""Following decisions into reports, standings and the live page."""
