"""The nowcaster, and its back-test."""
