"""Results for people: summaries, pictures and the HTML page."""
