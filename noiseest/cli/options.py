"""Options that both commands have."""

import click

from noiseest.settings import MAX_PIXELS

channel_axis = click.option(
    "--channel-axis", type=int, metavar="N", help="The axis of an array that counts its channels or bands."
)
max_pixels = click.option(
    "--max-pixels", type=click.IntRange(1), default=MAX_PIXELS, metavar="N", help="Refuse larger images."
)
