"""Prediction over a long history, in slices of time that need no word from each other (ParEP)."""
