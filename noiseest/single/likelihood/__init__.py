"""White Student-t noise, by the likelihood of rounded and clipped pixels."""
