"""The commands. Each imports its work only when it is called."""

import contextlib
import os
import re
from pathlib import Path

import click

import calibrator
from calibrator import limits
from calibrator.execution import launcher

_FILE = click.Path(readable=False)


class _RunByDefault(click.Group):
    """`calibrate INPUT` is `calibrate run INPUT`."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if not args and not ctx.resilient_parsing:
            raise click.UsageError('Name a main file, as in "calibrate input.xml".', ctx)
        if args and args[0] not in (*self.commands, "-h", "--help", "--version"):
            args = self._with_command(ctx, args)
        return super().parse_args(ctx, args)

    def _with_command(self, ctx: click.Context, args: list[str]) -> list[str]:
        """A command may stand after options, or be misspelt. A file of that name comes first."""
        options = [each for each in self.commands["run"].params if isinstance(each, click.Option)]
        valued = {name for each in options if not each.is_flag for name in each.opts}
        for place, word in enumerate(args):
            if word.startswith("-") or (place and re.sub("^-[qv]+(?=.$)", "-", args[place - 1]) in valued):
                continue
            if os.path.isfile(word) or not word.isalpha():
                break
            if word in self.commands:
                return [word, *args[:place], *args[place + 1 :]]
            from calibrator.messages import closest

            if not ctx.resilient_parsing and (guess := closest(word, [*self.commands, "--help", "--resume"])):
                raise click.UsageError(f'There is no command or main file "{word}"; did you mean "{guess}"?', ctx)
            break
        return ["run", *args]

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """The options are those of `run`."""
        self.commands["run"].format_options(ctx, formatter)
        self.format_commands(ctx, formatter)

    def format_usage(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        formatter.write_usage("calibrate", "[OPTIONS] INPUT [RESULT_FILE] [VARIABLES_FILE]")
        formatter.write_usage("calibrate", "COMMAND [ARGUMENTS]", prefix="       ")

    def shell_complete(self, ctx: click.Context, incomplete: str) -> list["click.shell_completion.CompletionItem"]:
        from click.shell_completion import CompletionItem

        if incomplete.startswith("-"):
            return self.commands["run"].shell_complete(click.Context(self.commands["run"]), incomplete)
        return super().shell_complete(ctx, incomplete) or [CompletionItem(incomplete, type="file")]


class _Run(click.Command):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """An unknown option is often a command or an attribute, for which click's nearest option is no help."""
        try:
            return super().parse_args(ctx, args)
        except click.NoSuchOption as error:
            from calibrator.study.draft import attributes

            name = error.option_name.lstrip("-").replace("-", "_")
            if name in calibrate.commands:
                mend = f'write "calibrate {name}", without dashes'
            elif name in attributes("calibrate"):
                mend = f'write {name}="…" on the root of the main file'
            else:
                raise
            raise click.UsageError(f"There is no option {error.option_name}; {mend}.", ctx) from None


_version = click.version_option(
    calibrator.__version__, "--version", prog_name="calibrate", message="%(prog)s %(version)s"
)


@click.group(cls=_RunByDefault, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@_version
def calibrate() -> None:
    """Fit a simulator to measurements, or explore what it can do, as the main file INPUT describes.

    \b
    Examples:
      calibrate example influenza          copy a study to start from
      calibrate check input.xml            run one evaluation and show each step
      calibrate input.xml                  run the study on this machine
      calibrate --resume input.xml         go on after an interruption
      mpirun -n 64 calibrate input.xml     run it on a cluster
    """
    context, launch = click.get_current_context(), launcher.detect(os.environ)
    if launch and launch.rank and context.invoked_subcommand != "run":
        context.exit()  # Only a study has work for more than one rank.


@calibrate.command(cls=_Run, short_help="Run a study (the default).")
@click.argument("input", type=_FILE)
@click.argument("result_file", type=_FILE, required=False)
@click.argument("variables_file", type=_FILE, required=False)
@click.option(
    "-t",
    "--nthreads",
    "-nthreads",
    type=click.IntRange(1, limits.WORKERS),
    metavar="N",
    help="Simulations at once, per process. Default: the CPUs it may use.",
)
@click.option("-s", "--seed", "-seed", type=int, metavar="N", help="The seed, instead of the main file's.")
@click.option("-o", "--output", type=_FILE, metavar="DIR", help="The results folder. Default: INPUT's stem + .results.")
@click.option("--resume", is_flag=True, help="Continue the study in the results folder, if there is one.")
@click.option("--force", is_flag=True, help="With --resume: accept changed programs and files.")
@click.option("--redo-failed", is_flag=True, help="With --resume: forget the failures, and spend their runs again.")
@click.option("--no-report", is_flag=True, help="Do not write report.html.")
@click.option("-q", "--quiet", is_flag=True, help="Print only results, warnings and errors.")
@click.option("-v", "--verbose", is_flag=True, help="Also print each failure and each new best.")
@_version
def run(
    input: str,
    result_file: str | None,
    variables_file: str | None,
    nthreads: int | None,
    seed: int | None,
    output: str | None,
    resume: bool,
    force: bool,
    redo_failed: bool,
    no_report: bool,
    quiet: bool,
    verbose: bool,
) -> None:
    """Run the study of the main file INPUT. RESULT_FILE and VARIABLES_FILE rename the two classic result files.

    \b
    Examples:
      calibrate -t 8 -s 1 input.xml
      calibrate --resume -o second-try input.xml
    """
    from calibrator.cli.display import Display

    if word := next((each for each in (result_file, variables_file) if each in ("check", "report", "resume")), None):
        meant = f"calibrate {'--' * (word == 'resume')}{word} {input}"
        raise click.UsageError(f'Did you mean "{meant}"? For a result file of that name, write ./{word}.')
    if "OPENBLAS_NUM_THREADS" not in os.environ:
        # The cores are the simulators', and NumPy and SciPy would start a thread on each, in every rank of a node.
        # This leaves `os.environ`, which is what the simulators are given, as it was.
        os.putenv("OPENBLAS_NUM_THREADS", "1")
    with contextlib.closing(Display(quiet=quiet, verbose=verbose)) as display:
        calibrator.run(
            input,
            nthreads=nthreads,
            seed=seed,
            output=output,
            resume=resume,
            force=force,
            redo_failed=redo_failed,
            report=not no_report,
            result_file=result_file,
            variables_file=variables_file,
            listener=display,
        )


@calibrate.command(short_help="Validate a main file, and show each step of one evaluation.")
@click.argument("input", type=_FILE)
@click.option("--syntax-only", is_flag=True, help="Only read the main file; look for no other file.")
@click.option("-t", "--nthreads", type=click.IntRange(1), metavar="N", help="The workers to estimate the time for.")
@click.option("-v", "--verbose", is_flag=True, help="Show every filled line, not only the first few.")
def check(input: str, syntax_only: bool, nthreads: int | None, verbose: bool) -> None:
    """Validate INPUT, run one evaluation and show each step, then say what the whole study will cost.

    \b
    Example:
      calibrate check input.xml
    """
    from calibrator.cli.display import Display
    from calibrator.study.reader import read_study

    display, study = Display(), read_study(input)
    for warning in study.warnings:
        display.warning(str(warning))
    if syntax_only:
        click.echo(f"{input}: the main file is valid")
        return
    from calibrator.rehearsal import rehearse

    rehearse(study, nthreads, display, every_line=verbose)


@calibrate.command(short_help="Rebuild the report, also while the study runs.")
@click.argument("input_or_dir", type=_FILE)
@click.option("-v", "--verbose", is_flag=True, hidden=True)
def report(input_or_dir: str, verbose: bool) -> None:
    """Rebuild the tables and report.html from the journal of a main file, or of a results folder.

    \b
    Examples:
      calibrate report input.xml
      calibrate report second-try
    """
    from calibrator.report import write_report
    from calibrator.results.destination import default_folder
    from calibrator.results.past import invocations

    folder = Path(input_or_dir)
    if not folder.is_dir():
        folder = default_folder(input_or_dir)
        if (ran := Path(invocations(folder).starts[-1]["file"]).name) != Path(input_or_dir).name:
            click.echo(f"warning: {folder} holds the study of {ran}, not of {input_or_dir}", err=True)
    click.echo(write_report(folder))


def _example_names(ctx: click.Context, param: click.Parameter, incomplete: str) -> list[str]:
    from calibrator.cli.examples import catalogue

    return [name for name in catalogue() if name.startswith(incomplete)]


@calibrate.command(short_help="List the bundled examples, or copy one.")
@click.argument("name", required=False, shell_complete=_example_names)
@click.argument("folder", metavar="[DIR]", type=_FILE, required=False)
def example(name: str | None, folder: str | None) -> None:
    """List the bundled examples, or copy the files of the one called NAME into the new folder DIR (default: NAME).

    \b
    Example:
      calibrate example influenza && calibrate influenza/input.xml
    """
    from calibrator.cli.examples import catalogue, copy_example

    if name is None:
        for each, description in catalogue().items():
            click.echo(f"{each:<13}{description}")
    else:
        click.echo(copy_example(name, Path(folder or name)))


@calibrate.command(short_help="Print the XML Schema of main files, for editors.")
def schema() -> None:
    """Print the XML Schema of main files, so that an editor can complete and check them.

    \b
    Example:
      calibrate schema > calibrate.xsd
    """
    from calibrator.study.schema import xml_schema

    click.echo(xml_schema(), nl=False)
