"""`python -m truecov` is the `truecov` command."""

from ._cli.app import main

main()
