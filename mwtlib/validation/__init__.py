"""What a case may hold, and the checks that every Case passes."""
