"""`symbol-fit`: the likelihood of sources whose alphabet is known."""
