"""The HTTP front: ``stream-pace serve``, for callers in any language."""
