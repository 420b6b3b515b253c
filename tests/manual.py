"""Runs a page of the manual.

A block with a file name after its language is written to that file. A block whose language is `output` holds what the
block before it prints, and `...` in it stands for any text. A command must succeed, unless it ends in a comment such
as `# exits with 3`.
"""

import doctest
import io
import re
import shlex
import warnings
from contextlib import redirect_stdout

from desks import ROOT

from qlaift._cli.main import main
from qlaift._files.synthetic import desk_files

FEW_TRADES = 20
ROUNDING_ERROR = re.compile(r"(?<=Exact fit; worst miss )\de[-+]\d\d")  # it differs from one processor to the next


def blocks(page):
    return re.findall(r"^```(\w+) ?(\S*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def run_commands(text):
    for line in text.splitlines():
        program, *arguments = shlex.split(line, comments=True)
        stated = re.search(r"# exits with (\d)", line)
        status = int(stated[1]) if stated else 0
        if program == "qlaift":
            assert main(arguments + ["--trades", str(FEW_TRADES)] * (arguments[0] == "demo")) == status
        else:
            assert (ROOT / program).is_file()


def assert_shown(shown, printed):
    expected, found = (re.sub(r" *\r?\n", "\n", ROUNDING_ERROR.sub("0", text)) for text in (shown, printed))
    is_same = doctest.OutputChecker().check_output(expected, found, doctest.ELLIPSIS)
    assert is_same, f"The page shows:\n{shown}\nIts example prints:\n{printed}"


def run_examples(page, folder):
    """`folder` is the working directory."""
    warnings.filterwarnings("ignore", "this hedge leaves")  # released examples hedge a whole desk in four instruments
    (folder / "desk").mkdir()
    for name, text in desk_files(FEW_TRADES).items():
        (folder / "desk" / name).write_bytes(text.encode())
    names = {}
    printed = ""
    for language, file_name, text in blocks(page):
        stdout = io.TextIOWrapper(io.BytesIO(), encoding="utf-8", write_through=True)
        with redirect_stdout(stdout):
            if file_name:
                (folder / file_name).write_bytes(text.encode())
            elif language == "python":
                exec(compile(text, str(page), "exec"), names)
            elif language == "sh":
                run_commands(text)
            elif language == "output":
                assert_shown(text, printed)
        printed = stdout.buffer.getvalue().decode()
