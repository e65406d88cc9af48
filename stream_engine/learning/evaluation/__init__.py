"""How well rules forecast events and predict links."""
