import tomllib
from pathlib import Path

from sepp.commands import examples

ROOT = Path(__file__).parents[2]
SCRIPT, YAMCS = Path("nominal-pass.sepp"), Path("yamcs/etc/yamcs.sepp.yaml")


def test_the_examples_are_copied_and_an_edited_one_is_kept(run_sepp, tmp_path):
    folder = tmp_path / "my examples"
    assert run_sepp("examples", folder).code == run_sepp("examples", folder).code == 0
    for name in (SCRIPT, YAMCS):
        assert (folder / name).read_bytes() == (ROOT / "examples" / name).read_bytes()
    (folder / YAMCS).write_text("mine")
    (folder / SCRIPT).unlink()
    refused = run_sepp("examples", folder)
    assert refused.code == 2 and "--force" in refused.err
    assert (folder / YAMCS).read_text() == "mine" and not (folder / SCRIPT).exists()
    assert run_sepp("examples", folder, "--force").code == 0
    assert (folder / YAMCS).read_text() != "mine" and (folder / SCRIPT).exists()


def test_a_file_in_place_of_the_folder_is_bad_input(run_sepp, tmp_path):
    (tmp_path / "taken").write_text("mine")
    done = run_sepp("examples", tmp_path / "taken")
    assert done.code == 2 and "a folder is needed" in done.err


def test_the_wheel_puts_them_where_the_command_looks():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    included = project["tool"]["hatch"]["build"]["targets"]["wheel"]["force-include"]
    assert ROOT.resolve() / included["examples"] == examples._FOLDERS[0]
