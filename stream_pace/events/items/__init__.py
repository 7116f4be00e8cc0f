"""Reading items: JSON, Avro, envelopes, values and times."""
