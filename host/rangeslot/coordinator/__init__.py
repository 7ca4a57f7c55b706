"""The coordinator: a state machine with no I/O. Bytes and times go in; bytes, events and planning jobs come out."""
