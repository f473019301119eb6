"""What a decoder has learned, as arrays. Only ``pictures`` draws."""
