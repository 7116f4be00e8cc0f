"""What the topics hold: items come in, outcomes go out, and state is kept. No I/O."""
