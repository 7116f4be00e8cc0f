"""Sources: reading anyone's data as items in time order. ``loading`` is the way in."""
