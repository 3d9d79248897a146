"""A decoder at work on a signal from Lab Streaming Layer, or on a recording that is played back."""
