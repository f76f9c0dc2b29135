"""What Windows lacks or forbids, as far as another system can tell."""

import ast
import os
from contextlib import suppress
from pathlib import Path

import pytest

import geoacoustic as ga
from conftest import geoacoustic
from geoacoustic.io.files import check_writable

MODULES = "curses fcntl grp posix pty pwd readline resource syslog termios tty"
NAMES = {
    "os": "chown fork getegid geteuid getgid getloadavg getuid killpg lockf mkfifo nice "
    "O_DIRECTORY O_NONBLOCK posix_fadvise pread preadv pwrite register_at_fork sched_getaffinity "
    "sched_setaffinity setsid statvfs sync sysconf uname wait wait4",
    "signal": "alarm pause pthread_kill pthread_sigmask setitimer SIGALRM SIGCHLD SIGHUP SIGKILL "
    "SIGPIPE SIGQUIT SIGUSR1 SIGUSR2 SIGWINCH",
    "time": "clock_gettime tzset",
}
LACKING = {*MODULES.split()} | {f"{m}.{name}" for m, own in NAMES.items() for name in own.split()}


def lacking(node):
    match node:
        case ast.IfExp(test=ast.Call(func=ast.Name("hasattr"))):
            return []
        case ast.Import(names):
            used = [each.name for each in names]
        case ast.ImportFrom(module, names):
            used = [module, *(f"{module}.{each.name}" for each in names)]
        case ast.Attribute(ast.Name(module), name):
            used = [f"{module}.{name}"]
        case _:
            used = []
    inner = [name for child in ast.iter_child_nodes(node) for name in lacking(child)]
    return [name for name in used if name in LACKING] + inner


def without_encoding(tree):
    for call in (node for node in ast.walk(tree) if isinstance(node, ast.Call)):
        given = [each.value for each in call.keywords if each.arg == "mode"] + call.args
        modes = [each.value for each in given if isinstance(each, ast.Constant)]
        match call.func:
            case ast.Attribute(attr="read_text" | "write_text"):
                text = True
            case ast.Name("open") | ast.Attribute(attr="open"):
                on_file = isinstance(call.func, ast.Name) or len(modes) == len(given)
                text = on_file and not any("b" in str(mode) for mode in modes)
            case _:
                text = False
        if text and "encoding" not in (each.arg for each in call.keywords):
            yield ast.unparse(call)


def faults(source):
    tree = ast.parse(source)
    return [*lacking(tree), *without_encoding(tree)]


@pytest.mark.parametrize(
    "source",
    [
        "import fcntl",
        "from os import fork",
        "signal.SIGHUP",
        "p.read_text()",
        "p.open('w')",
        "open(p)",
    ],
)
def test_a_fault_would_be_found(source):
    assert len(faults(source)) == 1


def test_the_package_uses_nothing_that_windows_lacks_and_names_its_encodings():
    sources = Path(ga.__file__).parent.rglob("*.py")
    assert [(path, fault) for path in sources for fault in faults(path.read_text("utf-8"))] == []


@pytest.fixture
def open_files_are_locked(monkeypatch):
    """As on Windows, a file that is open can be neither moved, replaced nor removed."""
    descriptors = Path("/proc/self/fd")
    if not descriptors.is_dir():
        pytest.skip("this system does not list a process's open files")

    def refusing(act, count):
        def checked(*arguments, **options):
            for descriptor in descriptors.iterdir():
                for path in arguments[:count]:
                    with suppress(FileNotFoundError):
                        if descriptor.samefile(path):
                            raise PermissionError(f"{path} is open")
            return act(*arguments, **options)

        return checked

    monkeypatch.setattr(os, "replace", refusing(os.replace, 2))
    monkeypatch.setattr(os, "unlink", refusing(os.unlink, 1))


@pytest.mark.usefixtures("open_files_are_locked")
def test_a_file_in_use_is_refused_before_the_work(tmp_path):
    path = tmp_path / "out.nc"
    with path.open("wb"), pytest.raises(ga.InputError, match="in use"):
        check_writable(path, force=True)
    check_writable(path, force=True)


@pytest.mark.usefixtures("open_files_are_locked")
def test_commands_close_a_file_before_they_replace_it(wandering, tmp_path):
    for _ in range(2):
        geoacoustic("track", wandering / "run.toml", "--force", cwd=tmp_path, status=3)
        geoacoustic("export", "run.nc", "-o", "run.csv", "--force", cwd=tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["run.csv", "run.nc"]


def test_a_pipe_in_a_windows_code_page_takes_any_name(tmp_path):
    done = geoacoustic("init", "ρ.toml", cwd=tmp_path, PYTHONIOENCODING="cp1252")
    assert r"Wrote \u03c1.toml" in done.stdout
