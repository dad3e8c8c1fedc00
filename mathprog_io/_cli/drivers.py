"""What `mathprog-io drivers` prints."""

import inspect

import click

from mathprog_core.errors import TableError
from mathprog_core.tables.contract import Driver, Option
from mathprog_core.tables.options import options_of
from mathprog_core.tables.registry import list_drivers, load_driver, offers, target_kind_of


def print_drivers() -> None:
    rows = [("DRIVER", "PACKAGE", "STATE")]
    for name, package, driver, problem in list_drivers():
        rows.append((name, package, f"ready: {_abilities(driver)}" if driver else problem))
    name_width, package_width = (max(len(row[k]) for row in rows) for k in (0, 1))
    for name, package, state in rows:
        click.echo(f"{name:{name_width}}  {package:{package_width}}  {state}")


def print_driver(name: str) -> None:
    try:
        driver = load_driver(name)
    except TableError as error:
        raise click.ClickException(str(error)) from None
    page = click.HelpFormatter(max_width=100)
    page.write(f"{name} {_abilities(driver)}.\n\n")
    if description := type(driver).__doc__:
        page.write_text(inspect.cleandoc(description))
        page.write_paragraph()
    page.write(f"Arguments: {driver.usage}\n")
    if driver.uses_connection:
        page.write("--dsn can replace the first argument.\n")
    if (kind := target_kind_of(name)) and offers(name, "tables"):
        places = [*(f"{scheme}://" for scheme in kind.schemes), *kind.suffixes]
        what = "Folders of its files serve" if kind.file_per_table else "It serves"
        page.write(f"{what} -d, --to and --save-solution: {', '.join(places)}\n")
    if options := options_of(driver):
        with page.section("Options, as name=value right after the first argument"):
            page.write_dl([(option.name, _described(option)) for option in options])
    click.echo(page.getvalue(), nl=False)


def _abilities(driver: Driver) -> str:
    return f"reads and writes ({', '.join(driver.modes)})" if driver.modes else "reads"


def _described(option: Option) -> str:
    sentences = [
        option.help.rstrip("."),
        f"One of: {', '.join(option.choices)}" if option.choices else "",
        f"Default: {option.default}" if option.default else "",
    ]
    return " ".join(f"{sentence}." for sentence in sentences if sentence)
