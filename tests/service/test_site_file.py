import pytest

from spanlife.service.cli.curve_options import custom_curves
from spanlife.service.site_file import load_site
from support.numbers import about
from support.service import NORTH, spanlife, write_site


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (NORTH + "modulus = 2e5", r"weld\.modulus: unknown key. Did you mean 'modulus_mpa'"),
        (NORTH + "modulus_mpa = 210", r"weld\.modulus_mpa: .* greater than or equal to 1000"),
        (NORTH + "gate_mpa = nan", r"weld\.gate_mpa: .*finite"),
        (NORTH + "gate_mpa = 2,5", "not valid TOML.*line 12.*decimal point"),
        (NORTH + "factor = true", r"weld\.factor: expected a number"),
        (NORTH + "crack = {initial_depth = 1}", "Did you mean 'initial_depth_mm'"),
        (NORTH.replace("rate_hz", "rate"), r"gauges\.g1\.rate: unknown key.*'rate_hz'"),
        (NORTH.replace("microstrain", "microstrian"), r"g1\.unit: .*Did you mean 'microstrain'"),
        (NORTH.replace('gauge = "g1"', 'gauge = "G1"'), r"details\.weld: .*no gauge 'G1'.*'g1'"),
        (NORTH.replace("en1993", "en1939"), r"details\.weld: .*en1993"),
        (NORTH.replace('curve = "en1993:71"', ""), r"weld\.curve: this key is required"),
        (NORTH.replace("details.weld", 'details."a b"'), "only letters, digits"),
        (NORTH.replace("details.weld", "detail.weld"), "Did you mean 'details'"),
        ('[mqtt]\nurll = "x"\n' + NORTH, r"mqtt\.urll: unknown key. Did you mean 'url'"),
        (NORTH + '[receivers.a]\nurl = "http://h/"\nbridges = ["nort"]', "Did you mean 'north'"),
        ("", "names no bridge"),
        (f"```toml\n{NORTH}```", "line 1.*Remove the lines with ```"),
    ],
    ids=lambda value: value[-24:],
)
def test_a_mistake_is_named_by_file_key_and_cause(tmp_path, text, message):
    with pytest.raises(ValueError, match=r"site\.toml.*" + message):
        load_site(write_site(tmp_path, text))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_the_file_may_be_saved_by_any_editor(tmp_path, encoding):
    text = NORTH.replace("North", "Süd").replace("microstrain", "µm/m").replace("\n", "\r\n")
    (tmp_path / "site.toml").write_bytes(text.encode(encoding))
    bridge = load_site(tmp_path / "site.toml").bridges["north"]
    assert (bridge.name, bridge.gauges["g1"].unit) == ("Süd viaduct", "microstrain")


def test_check_exits_with_2_and_no_traceback(tmp_path):
    assert spanlife("check", write_site(tmp_path)).returncode == 0
    no_such_service = write_site(tmp_path, NORTH + '[receivers.a]\nurl = "nope://x"', name="b.toml")
    for site in (
        write_site(tmp_path, NORTH + "gate = 1"),
        no_such_service,
        tmp_path / "absent.toml",
    ):
        result = spanlife("check", site)
        assert (result.returncode, result.stdout) == (2, "")
        assert site.name in result.stderr and "Traceback" not in result.stderr


def test_commands_that_want_only_its_curves_read_it_the_same_way(tmp_path):
    (tmp_path / "site.toml").write_text("[curves.hanger]\nstrength_mpa = 80\n", "utf-16")
    assert custom_curves(tmp_path / "site.toml")["hanger"].life(80.0) == about(2e6)
