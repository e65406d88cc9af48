"""Why a record holds, and what ended it."""
