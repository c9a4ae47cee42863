"""The prognosis, and the fits that it completes."""
