"""The rows that stand in for a whole community: those whom a clinic saw, and those whom it never could."""
