import typer

from sepp.operations.setup import Out, Setup, setup_options
from sepp.options import Force, option_groups


@option_groups(setup=setup_options)
def command(setup: Setup, out: Out = None, force: Force = False) -> None:
    """Command the payload by hand, in the language of scripts.

    Example: sepp console --scenario bleik-narrow --speed 1
    """
    with setup.payload_process() as process:
        from sepp.operations.console import run_console

        code = run_console(setup, out, process, overwrite=force)
    raise typer.Exit(code)
