"""Live decoding: from chunks of signal to decisions, over Lab Streaming Layer or from a file."""
