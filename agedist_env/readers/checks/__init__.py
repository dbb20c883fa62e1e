"""Warning of a reading, or refusing it, if the rest of the file or common sense is against it."""
