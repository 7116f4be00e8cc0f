"""Everything that rests on the private parts of aiokafka and Faust, which are pinned for it.

These are subclasses and wrappers only: aiokafka behaves as usual for the rest of the process.
"""
