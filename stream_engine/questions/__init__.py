"""Questions about a graph. Asking never changes what the engine reports later."""
