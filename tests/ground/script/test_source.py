import pytest

from qdg.errors import InputError
from qdg.io.text.decoding import read_text
from sepp_ground.script import source


def test_variables_pass_into_includes_and_out_again(parse, tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts" / "a b.sepp").write_text("include inner.sepp\nlet Half = ${n}0")
    (tmp_path / "parts" / "inner.sepp").write_text("ACQUIRE count=$N")
    script = 'let n = 4\ninclude "parts\\a b.sepp"\nlet n = 5\nACQUIRE count=$half period=${n}s'
    inner, outer = parse(script, tmp_path / "plan.sepp")
    assert (inner.values, outer.values) == ({"count": 4}, {"count": 40, "period": 5})


def test_an_error_in_an_include_names_that_file(parse, tmp_path):
    (tmp_path / "part.sepp").write_text("PING\nPNIG")
    with pytest.raises(InputError, match=r"part\.sepp:2: there is no command"):
        parse("include part.sepp", tmp_path / "plan.sepp")


@pytest.mark.parametrize(
    ("script", "remedy"),
    [
        ("let period = 9s\nwait $peroid", ":2: .*did you mean period"),
        ("wait $gap", ":1: .*let gap = VALUE"),
        ("let 9 = x", ":1: .*let NAME = VALUE"),
        ("note 5 $", r":1: .*a dollar sign as \$\$"),
        ("include absent.sepp", ":1: no file .*absent.sepp"),
        ("include " + "x" * 500, ":1: no file"),
        ("let a = xxxxxxxxxx\n" + "let a = $a$a$a\n" * 40, ":6: the line is longer than"),
    ],
)
def test_errors_in_variables_and_includes(parse, script, remedy):
    with pytest.raises(InputError, match=remedy):
        parse(script)


def test_includes_may_not_loop(parse, tmp_path):
    (tmp_path / "plan.sepp").write_text("include part.sepp")
    (tmp_path / "part.sepp").write_text("include plan.sepp")
    with pytest.raises(InputError, match=r"part\.sepp:1: .*plan\.sepp includes itself"):
        parse("include part.sepp", tmp_path / "plan.sepp")


def test_includes_nest_up_to_the_limit(parse, tmp_path):
    for depth in range(source.MAX_INCLUDE_DEPTH):
        (tmp_path / f"{depth}").write_text(f"include {depth + 1}")
    (tmp_path / f"{source.MAX_INCLUDE_DEPTH}").write_text("PING")
    assert len(parse("include 1", tmp_path / "plan.sepp")) == 1
    with pytest.raises(InputError, match="nest more than 16 deep"):
        parse("include 0", tmp_path / "plan.sepp")


def test_includes_that_multiply_are_cut_short(parse, tmp_path, monkeypatch):
    monkeypatch.setattr(source, "MAX_LINES", 500)
    for depth in range(12):
        (tmp_path / f"{depth}").write_text(f"include {depth + 1}\n" * 10)
    (tmp_path / "12").write_text("PING")
    with pytest.raises(InputError, match="more than 500 lines"):
        parse("include 0", tmp_path / "plan.sepp")


@pytest.mark.filterwarnings("ignore:.*read as Windows-1252")
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_scripts_as_windows_saves_them(parse, tmp_path, encoding):
    path = tmp_path / "plan.sepp"
    path.write_bytes("# Andøya\r\n\r\nnext\xa0pass lat=69,3° lon=16°\r\n".encode(encoding))
    (over,) = parse(read_text(path), path)
    assert (over.lat_deg, over.lon_deg) == (69.3, 16)
