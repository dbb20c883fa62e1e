"""Every figure that this package draws. Importing any of these modules loads matplotlib."""
