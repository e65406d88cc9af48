"""Written statements to checked syntax trees: what each name and call means, and whether it may stand there."""
