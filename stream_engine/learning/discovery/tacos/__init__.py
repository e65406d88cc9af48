"""Mining temporal rules (TACOs, after Jin 2022, chapter 4)."""
