"""Everything that rests on aiokafka's private parts. Its version is pinned for this folder.

These are subclasses and wrappers only: aiokafka behaves as usual for the rest of the process.
"""
