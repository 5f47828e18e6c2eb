"""What outages do to a grid."""
