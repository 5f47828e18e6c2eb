"""Problems as files that other tools read."""
