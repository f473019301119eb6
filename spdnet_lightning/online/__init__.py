"""Online decoding: from chunks of signal, live or replayed, to decisions and commands."""
