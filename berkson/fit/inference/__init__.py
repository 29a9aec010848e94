"""From a maximum to intervals and tests."""
