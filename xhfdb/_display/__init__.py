"""What summaries and plots share: reading a result back, and putting its parts into words."""
