"""Kafka's protocol: connections, requests, record batches, producing and fetching.

All that rests on the private parts of aiokafka and Faust is here, and they are pinned for it.
There are subclasses and wrappers only: aiokafka behaves as usual for the rest of the process.
"""
