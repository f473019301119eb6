"""The Decoder, which is all that a trained pipeline needs to predict, and its file format."""
