"""What is known of numbers, places and past calls."""
