"""What only the pickles of earlier releases use, to give what they gave."""
