"""Station recordings: frames found by their headers and placed by their time stamps."""
