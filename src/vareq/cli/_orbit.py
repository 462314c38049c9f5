import click
orbit = click.Command("orbit")
