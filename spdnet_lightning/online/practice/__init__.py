"""``practice``: cued trials with feedback, on a page that is served to this computer."""
